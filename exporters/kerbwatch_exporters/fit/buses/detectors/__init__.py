"""A fitter for each detector in `kerbwatch.buses.detectors.registry`."""
