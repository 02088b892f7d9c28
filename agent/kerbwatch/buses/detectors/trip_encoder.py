"""Run the `trip` autoencoders' encoders with onnxruntime, lightly and without telemetry."""

import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from kerbwatch.core.bundle import BundleError
from kerbwatch.core.errors import printable

WINDOW = 10
CHANNELS = 4
INPUT = "windows"
MAX_SESSIONS = 128


def windows_of(steps: np.ndarray) -> np.ndarray:
    """Return each run of `WINDOW` steps of (north, east, speed, rain) as one row."""
    starts = np.arange(len(steps) - WINDOW + 1)[:, None]
    return steps[starts + np.arange(WINDOW), :CHANNELS].reshape(-1, WINDOW * CHANNELS)


class Encoders:
    """A bundle's networks by name. Each scales its inputs, and gives colours from 0 to 255."""

    def __init__(self, networks: Mapping[str, bytes]) -> None:
        self._networks = networks
        self._session = lru_cache(MAX_SESSIONS)(self._open)

    def colours(self, name: str, steps: np.ndarray) -> np.ndarray:
        """Return a colour for each whole window of the steps, as bytes."""
        windows = windows_of(steps).astype(np.float32, copy=False)
        return self._session(name).run(None, {INPUT: windows})[0].round().astype(np.uint8)

    def check(self, name: str) -> None:
        """Raise `BundleError` unless that network turns a window into a colour."""
        if name not in self._networks:
            raise BundleError(f"{name}.onnx is missing")
        try:
            shape = self.colours(name, np.zeros((WINDOW + 1, CHANNELS))).shape
        except ImportError:
            raise
        except Exception as error:  # onnxruntime's errors share no narrower base.
            raise BundleError(f"{name}.onnx can't be run ({printable(str(error))})") from None
        if shape != (2, 3):
            raise BundleError(f"{name}.onnx gives no colours")
        self._session.cache_clear()  # Only the routes that buses run on should hold memory.

    def _open(self, name: str) -> Any:
        # Read when the library loads, which is too early for its own switch.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.log_severity_level = 4
        return onnxruntime.InferenceSession(
            self._networks[name], options, providers=["CPUExecutionProvider"]
        )
