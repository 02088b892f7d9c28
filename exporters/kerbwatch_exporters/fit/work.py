"""Share out the work of fitting, and collect what there is to tell of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from kerbwatch.bundle import Bundle
from kerbwatch.errors import InputError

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
    # BLAS adds up in a different order for each number of threads.
    with threadpool_limits(1):
        return function(*task)


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Within this, `Workers` use the Dask cluster at that address, if one is given."""
    if scheduler is None:
        yield
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler} ({error}). "
            "Start one with `dask scheduler`, and give its address as tcp://HOST:8786."
        ) from None
    with client, parallel_config(backend="dask"):
        yield
