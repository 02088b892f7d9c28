"""Keep gateways' models good: collect their readings, fit, check and push."""
