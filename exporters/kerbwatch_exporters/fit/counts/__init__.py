"""Fit the models of counting sensors."""
