# Milesight VS125 and VS13x people counters, with periodic reports switched on.
# Try a message with: kerbwatch decode --config milesight.yaml --topic TOPIC FILE
gateway: example
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - topic: "counters/#"  # As set in the device.
    format: milesight
    # Use `cumulative` to read the running totals, if the period's counts are switched off.
    kind: interval
    # Sensors are SERIAL/LINE/in and SERIAL/LINE/out.
    names: {ACCC8E0000A7: station-door}
