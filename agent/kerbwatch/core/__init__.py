"""What every other part shares: readings, times, errors, state, the bundle and topics."""
