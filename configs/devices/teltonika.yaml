# Buses with Teltonika trackers, set to Codec JSON.
# Try a message with: kerbwatch decode --config teltonika.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # Any topic will do that has the IMEI as one of its levels.
  - topic: "+/data"
    format: teltonika
    # A mapped IMEI reaches no reading, log or alert.
    names:
      350000000000017: bus-9
