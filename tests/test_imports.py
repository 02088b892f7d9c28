"""No module imports itself, and a gateway loads only what it needs. `make lint` checks layers."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports_of(path):
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
    return names


GRAPH = {
    ".".join(path.relative_to(ROOT / root).with_suffix("").parts): imports_of(path)
    for root in ("agent", "exporters")
    for path in (ROOT / root).rglob("*.py")
}


def test_no_module_imports_itself_by_any_route():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) > len(GRAPH)


def test_heavy_libraries_wait_until_a_config_needs_them():
    code = "import sys, kerbwatch.commands.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"onnxruntime", "cryptography", "prometheus_client", "google.protobuf", "sqlite_utils"}
    assert "numpy" in loaded and not heavy & set(loaded)
