"""Sharing runs out, among this machine's processes or a Dask cluster's."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from typing import Any

from joblib import Parallel, delayed

from .layout import Run
from .runs import Row, clean_run, failure, finished

_DIED = "Its process died, most often for want of memory. Use fewer jobs, or downsample."


def with_joblib(runs: list[Run], settings: dict[str, Any], n_jobs: int | None) -> Iterator[Row]:
    """Give each run's row as it is done."""
    waiting = {run.name: run for run in runs}
    try:
        pool = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        for row in pool(delayed(clean_run)(run, settings) for run in runs):
            del waiting[row["run"]]
            yield row
    except BrokenExecutor:  # which takes all workers with it, so the rest go one at a time
        for run in waiting.values():
            try:
                yield finished(run) or Parallel(2)([delayed(clean_run)(run, settings)])[0]
            except BrokenExecutor:
                yield failure(run, _DIED)


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """Give a Dask client. One that is made here is closed with the stack."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("A scheduler needs Dask: pip install 'mne-cyclo[dask]'") from error
    if isinstance(scheduler, Client):
        return scheduler
    try:
        return stack.enter_context(Client(scheduler, set_as_default=False))
    except OSError as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler}. Start one, or check its address."
        ) from error


def with_dask(runs: list[Run], settings: dict[str, Any], client: Any) -> Iterator[Row]:
    """Give each run's row as it is done."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(clean_run, run, settings, pure=False): run for run in runs}
    for future in as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except KilledWorker:
            yield failure(futures[future], _DIED)
        except Exception as error:  # such as a worker without this package
            yield failure(futures[future], error)
