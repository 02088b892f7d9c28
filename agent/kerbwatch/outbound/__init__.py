"""Carry alerts from the outbox to where they are wanted."""
