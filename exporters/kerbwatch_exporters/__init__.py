"""What a workstation runs: reading history files, fitting, replaying and reporting."""

import kerbwatch  # noqa: F401  (It turns onnxruntime's telemetry off before anything loads it.)
