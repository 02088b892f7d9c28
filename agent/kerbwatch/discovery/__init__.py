"""Work out a config's `sources` from the messages on an unknown broker, with no I/O."""
