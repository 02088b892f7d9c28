# Devices that send SenML packs as JSON.
# Try a message with: kerbwatch decode --config senml.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # Records in the unit `count` are read, and positions from `lat` and `lon`.
  - topic: "senml/#"
    format: senml
    # SenML says none of these three.
    kind: interval
    interval_s: 60
    time_is: end
