"""Share a city's models out among its gateways."""
