"""Guess a sheet's layout. Nothing outside this folder judges a column by its heading."""
