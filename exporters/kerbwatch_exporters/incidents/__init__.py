"""Group the alerts of any number of gateways into incidents, with no I/O and no clock."""
