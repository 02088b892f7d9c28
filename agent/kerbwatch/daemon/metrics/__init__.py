"""Show a gateway to Prometheus, and to whatever checks its health."""
