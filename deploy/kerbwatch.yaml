# This gateway's settings. An upgrade never changes this file. After editing it:
#   sudo kerbwatch check --config /etc/kerbwatch/kerbwatch.yaml
#   sudo systemctl restart kerbwatch
# Relative paths start at this folder. The manual is in /usr/share/doc/kerbwatch.

# CHANGE THIS before the first start: a name that no other gateway has. It is part of every topic.
gateway: unnamed

# The only folder that the service may write to.
state_dir: /var/lib/kerbwatch

# The folder made by `kerbwatch fit`. Without one, readings are stored and sensors' health is checked.
# models: models

# The broker that the sensors publish to.
local:
  url: "mqtt://127.0.0.1:1883"

# The broker that alerts go to. CHANGE THIS: as it stands, they stay on this machine.
upstream:
  url: "mqtt://127.0.0.1:1883"
  # url: "mqtts://broker.example.org:8883"
  # username: unnamed                   # The gateway's name, if the broker uses the shipped ACL.
  # password_file: upstream.password
  # ca_file: city-ca.pem                # If the system doesn't know the broker's authority.

# Which topics to read, and each one's device format. Try a message with `kerbwatch decode`.
sources:
  - {topic: "sensors/#", format: count}
  - {topic: "buses/#", format: position}

# Take signed configs and models from an engineer's desk. This can only be turned on from here.
# remote:
#   public_key_file: release.pub
#   groups: [city-centre]

# How much of the card the store may take.
# store: {max_mb: 256, max_age_days: 90}

# Serve /metrics, /health and /ready on this machine.
# metrics: {port: 9477}
