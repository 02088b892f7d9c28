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
    code = "import sys, kerbwatch.daemon.process; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"onnxruntime", "cryptography", "prometheus_client", "google.protobuf", "sqlite_utils"}
    assert "numpy" in loaded and not heavy & set(loaded)


def test_no_command_loads_a_heavy_library_to_show_its_help():
    code = """if True:
        import click, sys
        from kerbwatch.cli import cli
        heavy = {"cryptography", "onnxruntime", "pandas", "pyarrow", "rich", "scipy", "sklearn"}
        for name in cli.list_commands(context := click.Context(cli)):
            assert "--help" in cli.get_command(context, name).get_help(context)
            if loaded := heavy & set(sys.modules):
                sys.exit(f"`{name}` loads {loaded}: import that inside the command's function.")
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
