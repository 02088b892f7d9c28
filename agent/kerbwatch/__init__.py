"""The kerbwatch agent: everything that a roadside gateway runs."""

import logging
import os

__version__ = "0.1.0"

# onnxruntime reads this once, as it loads, and otherwise reports to its makers.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

# Only the daemon logs; a command or a notebook gets its errors as exceptions.
logging.getLogger(__name__).addHandler(logging.NullHandler())
