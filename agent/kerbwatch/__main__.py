"""Run the command line as `python -m kerbwatch`."""

from kerbwatch.cli import main

main()
