"""Guess a sheet's layout from its headings and its content."""
