"""Fuzz each target in a process of its own, under caps on memory and time: `make fuzz`.

What has been learnt stays in build/fuzz/TARGET, and an input that fails is written beside that.
"""

import argparse
import multiprocessing
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["kerbwatch", "kerbwatch_exporters"]):
    from tests.fuzz.targets import TARGETS

FOLDER = Path("build/fuzz")
MAX_MEMORY_MB = 1024
MAX_INPUT_S = 10


def fuzz(name, seconds):
    """Exit with 0 if nothing failed."""
    corpus = FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={MAX_INPUT_S}",
        f"-rss_limit_mb={MAX_MEMORY_MB}",
        f"-artifact_prefix={corpus}-",
        "-verbosity=0",
        "-print_final_stats=1",
    ]
    atheris.Setup([name, str(corpus), *flags], TARGETS[name].run)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"Of: {', '.join(TARGETS)}. All by default.")
    parser.add_argument("--seconds", type=int, default=30, help="For each target.")
    options = parser.parse_args()
    names = options.targets or list(TARGETS)
    if options.seconds < 1 or set(names) - set(TARGETS):
        parser.error(f"give at least a second, and targets from: {', '.join(TARGETS)}")
    failed = []
    for name in names:
        print(f"Fuzzing {name}.", file=sys.stderr, flush=True)
        # The fuzzer ends its process, and a fork spares instrumenting the imports again.
        process = multiprocessing.get_context("fork").Process(
            target=fuzz, args=(name, options.seconds)
        )
        process.start()
        process.join()
        failed += [name] if process.exitcode else []
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}. The inputs are in {FOLDER}.")


main()
