"""How `refit` gets a gateway's stored readings and running models through the broker."""
