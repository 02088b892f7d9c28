"""Share out the work of fitting, and collect what there is to tell of it."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from kerbwatch import __version__
from kerbwatch.core.bundle import Bundle
from kerbwatch.core.errors import InputError, KerbwatchError, printable

ANSWER_S = 4
WORKERS_S = 10
_ONE_TASK = threading.RLock()

T = TypeVar("T")


@dataclass
class Fitted:
    """Some models, with a sentence on each thing that was fitted and on each that was skipped."""

    bundle: Bundle
    fitted: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # What, why, and what would mend it.


@dataclass(frozen=True)
class Workers:
    """A map over joblib's current backend. Results don't depend on where they are computed."""

    jobs: int = 1
    progress: Progress | None = None

    def map(
        self, label: str, function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], total: int
    ) -> Iterator[T]:
        """Yield `function(*task)` for each task in order, taking tasks only as they are needed."""
        results = Parallel(n_jobs=self.jobs, return_as="generator")(
            delayed(_on_one_thread)(function, task) for task in tasks
        )
        if self.progress is None or total == 0:
            return iter(results)
        return iter(self.progress.track(results, total=total, description=label))


def _on_one_thread(function: Callable[..., T], task: tuple[Any, ...]) -> T:
    # BLAS adds up in a different order for each number of threads. The limit is the process's, so
    # the threads of a Dask worker take turns.
    with _ONE_TASK, threadpool_limits(1):
        return function(*task)


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Within this, `Workers` use the Dask cluster at that address, if one is given."""
    if scheduler is None:
        yield
        return
    from distributed import Client, KilledWorker
    from distributed.comm import CommClosedError

    try:
        client = Client(scheduler, timeout=ANSWER_S)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {printable(scheduler)} "
            f"({error.__cause__ or error}). Start one with `dask scheduler`, and give its address "
            "as tcp://HOST:8786."
        ) from None
    with client:
        _check_workers(client, scheduler)
        try:
            with parallel_config(backend="dask"):
                yield
        except (KilledWorker, CommClosedError, CancelledError) as error:
            raise KerbwatchError(
                f"The Dask cluster at {scheduler} dropped the work ({printable(str(error))}). "
                "See its logs, and fit again."
            ) from None


def _check_workers(client: Any, scheduler: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKERS_S)
    except TimeoutError:
        raise InputError(
            f"--scheduler: the cluster at {scheduler} has no workers. "
            f"Start some with `dask worker {scheduler} --nworkers auto --nthreads 1`."
        ) from None

    def version() -> str:  # A local function is sent whole, so it runs without kerbwatch too.
        import importlib.util

        found = importlib.util.find_spec("kerbwatch_exporters")
        return str(importlib.import_module("kerbwatch").__version__) if found else "none"

    for worker, theirs in client.run(version).items():
        if theirs != __version__:
            raise InputError(
                f"--scheduler: the worker {worker} has kerbwatch version {theirs}, and this is "
                f"{__version__}. Install kerbwatch[fit]=={__version__} on every worker."
            )
