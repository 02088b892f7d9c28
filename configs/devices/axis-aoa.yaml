# AXIS cameras that run Object Analytics with a crossline counting scenario.
# Try a message with: kerbwatch decode --config axis-aoa.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # With topic namespaces switched on in the camera, use axis/+/event/# instead.
  - topic: "axis/+/event/CameraApplicationPlatform/ObjectAnalytics/#"
    format: axis-aoa
    # Leave this out to count all that the scenario counts, people included.
    labels: [car, bus, truck]
    # Sensors are SERIAL/SCENARIO. Map the serial, a whole id, or both.
    names:
      ACCC8E0000A7: mill-road
      ACCC8E0000A7/Device1Scenario3: mill-road-north
