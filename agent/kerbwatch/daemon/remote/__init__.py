"""Take releases from the upstream broker, try them, and report on them."""
