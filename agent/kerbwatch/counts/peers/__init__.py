"""Exchange counts with the gateways whose sensors are peers of this one's."""
