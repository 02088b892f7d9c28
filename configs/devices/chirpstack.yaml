# LoRaWAN counters behind ChirpStack v4, with a codec and the JSON marshaler.
# Try a message with: kerbwatch decode --config chirpstack.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: "application/+/device/+/event/up"
    format: chirpstack
    # Radio loses frames, so prefer a codec's running totals. Sensors are DEVICE/FIELD,
    # or DEVICE alone where one field is named.
    cumulative: [total_in, total_out]
    names: {ACCC8E0000A7: towpath}
