"""The links to MQTT brokers."""
