"""Readings to alerts, with no I/O and no clock."""
