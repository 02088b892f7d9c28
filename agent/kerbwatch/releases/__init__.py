"""What a signed release of config and models is, and how it is checked and kept."""
