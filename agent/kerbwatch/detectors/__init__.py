"""From readings to scores: a module per method."""
