"""Imports run one way, and a gateway loads nothing that it doesn't need."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RIM = ("kerbwatch.mqtt", "kerbwatch.store", "kerbwatch.daemon", "sqlite3", "socket", "time")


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


def reached_from(module):
    reached, waiting = set(), [module]
    while waiting:
        new = GRAPH.get(waiting.pop(), set()) - reached
        reached |= new
        waiting += new
    return reached


def test_no_module_imports_itself_by_any_route():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) > len(GRAPH)


def test_the_agent_never_imports_the_exporters_or_their_libraries():
    agent = {name for module in GRAPH if module.startswith("kerbwatch.") for name in GRAPH[module]}
    assert not agent & {"pandas", "scipy", "sklearn", "rich", "joblib", "onnx"}
    assert not [name for name in agent if name.startswith("kerbwatch_exporters")]


def test_the_pipeline_reaches_no_broker_store_or_clock():
    reached = reached_from("kerbwatch.pipeline")
    assert "kerbwatch.counts.monitor" in reached
    assert not [name for name in reached if name in RIM or name.rpartition(".")[0] in RIM]


def test_heavy_libraries_wait_until_a_config_needs_them():
    code = "import sys, kerbwatch.commands.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"onnxruntime", "cryptography", "prometheus_client", "google.protobuf", "sqlite_utils"}
    assert "numpy" in loaded and not heavy & set(loaded)
