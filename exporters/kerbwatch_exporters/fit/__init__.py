"""From readings to a bundle."""
