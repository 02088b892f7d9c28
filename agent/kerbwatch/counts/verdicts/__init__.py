"""From the count detectors' scores to findings."""
