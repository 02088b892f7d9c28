# Buses on Helsinki's High-Frequency Positioning feed.
# Try a message with: kerbwatch decode --config hsl-hfp.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  # The leading slash counts. Keep the `#`, as the operator may add levels.
  - topic: "/hfp/v2/journey/ongoing/vp/bus/#"
    format: hsl-hfp
    # Vehicles are OPERATOR/NUMBER. Map them only if the history calls them otherwise.
    names: {0022/00031: "31"}
