"""The gateway's SQLite database: readings, detector state, alerts and the outbox."""
