# The smallest complete config. Every other key has a default: see docs/config.md.
gateway: cbd-north
state_dir: /var/lib/kerbwatch
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtts://broker.example.org:8883"}
sources:
  - {topic: "sensors/#", format: count}
  - {topic: "buses/#", format: position}
