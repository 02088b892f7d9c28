# Roadside controllers that speak Sparkplug B.
# Try a message with: kerbwatch decode --config sparkplug-b.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # The filter must take in births and deaths as well as data.
  - topic: "spBv1.0/city/#"
    format: sparkplug-b
    # Values are sent on change, so prefer totals. Sensors are GROUP/NODE/DEVICE/METRIC.
    cumulative: ["Lane*/Total"]
    names: {city/cab/io: high-street}
