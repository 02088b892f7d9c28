"""Set thresholds by showing examples and asking yes or no."""
