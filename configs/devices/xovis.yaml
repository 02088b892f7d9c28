# Xovis sensors with a JSON push agent: for logics on firmware 5, or line counts on firmware 4.
# Try a message with: kerbwatch decode --config xovis.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # Sensors are NAME/LOGIC/fw and NAME/LOGIC/bw, where NAME is the level under `+`.
  - topic: "xovis/+/logics"
    format: xovis
    field: [fw, bw]  # The default.
  # Where several share a topic, name each from its payload.
  - topic: xovis/all
    format: xovis
    sensor: "{logics_data.sensor_info.serial_number}"
