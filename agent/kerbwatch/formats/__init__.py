"""From payloads to readings: a module per device format."""
