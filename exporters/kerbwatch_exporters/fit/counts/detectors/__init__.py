"""A fitter for each module of `kerbwatch.counts.detectors`."""
