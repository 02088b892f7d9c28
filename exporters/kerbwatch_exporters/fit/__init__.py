"""From readings to a bundle: a module per method, named as in `kerbwatch.detectors`."""
