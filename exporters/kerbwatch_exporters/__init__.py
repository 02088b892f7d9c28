"""What a workstation runs: reading history files, fitting, replaying and reporting.

The names in `__all__` are the Python API. Everything else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from kerbwatch.core.errors import (
    InputError,  # Importing kerbwatch turns onnxruntime's telemetry off.
)

if TYPE_CHECKING:
    from kerbwatch_exporters.api import (
        fit_models,
        group_incidents,
        load_bundle,
        read_history,
        replay_history,
        save_bundle,
    )

__all__ = [
    "InputError",
    "fit_models",
    "group_incidents",
    "load_bundle",
    "read_history",
    "replay_history",
    "save_bundle",
]


def __getattr__(name: str) -> Any:
    # The API needs pandas and scipy, which a command such as `keygen` shouldn't wait for.
    if name in __all__:
        return getattr(importlib.import_module("kerbwatch_exporters.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
