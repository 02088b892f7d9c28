"""The kerbwatch agent: everything that a roadside gateway runs."""

import os

__version__ = "0.1.0"

# onnxruntime reads this once, as it loads, and otherwise reports to its makers.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
