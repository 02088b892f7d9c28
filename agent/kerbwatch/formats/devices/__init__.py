"""A module per device format."""
