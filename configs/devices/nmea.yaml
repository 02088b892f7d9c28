# Buses whose routers forward NMEA RMC or GGA sentences.
# Try a message with: kerbwatch decode --config nmea.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # A sentence names no vehicle, so the level under `+` does: fleet/bus-2/nmea is bus-2.
  - topic: "fleet/+/nmea"
    format: nmea
  # One receiver on a topic of its own can be named outright.
  - topic: "router/gps"
    format: nmea
    vehicle: shuttle-1
