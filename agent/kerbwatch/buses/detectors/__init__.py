"""From fixes to scores: a module per method."""
