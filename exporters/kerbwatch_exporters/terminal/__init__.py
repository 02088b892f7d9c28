"""What the workstation shows while it works."""
