# For a trial on one machine, with one mosquitto as both brokers. Paths start at this file's folder.
gateway: laptop
state_dir: ../state
models: ../models
local: {url: "mqtt://127.0.0.1:1883"}
upstream: {url: "mqtt://127.0.0.1:1883"}
sources:
  - {topic: "sensors/#", format: count}
  - {topic: "buses/#", format: position}
  - {topic: "rain/#", format: rain}
