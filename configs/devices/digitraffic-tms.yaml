# Fintraffic's traffic measurement stations, bridged from wss://tie.digitraffic.fi:443/mqtt.
# Try a message with: kerbwatch decode --config digitraffic-tms.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # Sensors 5116 and 5119 are the last five minutes in each direction; 5054 and 5055, whole hours.
  - topic: "tms-v2/20002/+"
    format: digitraffic-tms
    names: {20002/5116: ring-east, 20002/5119: ring-west}
