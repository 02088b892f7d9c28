"""The control room's service: incidents on a live page, with actions, notices and feeds."""
