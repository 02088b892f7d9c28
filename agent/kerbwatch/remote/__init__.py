"""Signed releases: config and models that reach a gateway through the upstream broker."""
