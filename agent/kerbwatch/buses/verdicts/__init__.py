"""From the bus detectors' scores to findings."""
