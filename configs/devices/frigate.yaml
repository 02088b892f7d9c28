# Cameras behind Frigate. Each object counts once; plates and faces are never read.
# Try a message with: kerbwatch decode --config frigate.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # Not frigate/#, whose other topics carry images and names. frigate/available is added.
  - topic: frigate/events
    format: frigate
    labels: [car, bus, truck, motorcycle]  # The default also has school_bus and garbage_truck.
    # Sensors are CAMERA/ZONE. Leave this out to count in every zone.
    zone: [north, south]
    names: {gate/north: gate-northbound}
