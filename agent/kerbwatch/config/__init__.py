"""Every key of a gateway's config, and how it is loaded."""
