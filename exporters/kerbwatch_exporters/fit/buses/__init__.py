"""Fit the models of bus routes."""
