"""From counts to scores: a module per method."""
