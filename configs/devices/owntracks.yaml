# Buses that carry a phone or tablet with OwnTracks, in its move mode.
# Try a message with: kerbwatch decode --config owntracks.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: "owntracks/+/+"
    format: owntracks
    # Vehicles are USER/DEVICE. Map any whose user is a person, and the name is kept nowhere.
    names: {alex/phone: bus-5}
