"""A fitter for each module of `kerbwatch.buses.detectors`."""
