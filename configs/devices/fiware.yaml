# TrafficFlowObserved entities from a FIWARE context broker, NGSI v2 or LD.
# Try a message with: kerbwatch decode --config fiware.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: city/flow  # As set in the broker's subscription.
    format: fiware
    # Use `rate` where a city sends vehicles per hour as `intensity`, against the schema.
    kind: interval
    # These two matter only where dateObserved is a lone instant.
    interval_s: 300
    time_is: start
    names: {"urn:ngsi-ld:TrafficFlowObserved:4": loop-4}
