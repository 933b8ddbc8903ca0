"""Time the package's own loop over channels beside the same loop in ``joblib.Parallel``.

python benchmarks/threads.py
"""

import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest import mock

from common import seconds, show, start
from joblib import Parallel, delayed

import mne_cyclo
from mne_cyclo._threads import for_each
from mne_cyclo.simulation import simulate_scanner_eeg


def with_joblib(job: Callable[..., object]) -> None:
    """Run a job with one pool of joblib's threads for all its loops."""
    is_running = threading.Lock()

    def joblib_loop(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        items = list(items)
        if len(items) < 2 or not is_running.acquire(blocking=False):  # a loop within a loop
            return [function(item) for item in items]
        try:
            return pool(map(delayed(function), items))
        finally:
            is_running.release()

    with ExitStack() as stack:
        pool = stack.enter_context(Parallel(2, prefer="threads"))
        for name, module in list(sys.modules.items()):
            if name.startswith("mne_cyclo") and vars(module).get("for_each") is for_each:
                stack.enter_context(mock.patch.object(module, "for_each", joblib_loop))
        job()


def main() -> None:
    """Print the table."""
    start()
    scan = simulate_scanner_eeg(duration=120, sfreq=5000, gradient=True, random_state=0).raw
    rest = simulate_scanner_eeg(duration=600, sfreq=256, n_channels=64, random_state=0).raw
    jobs = {
        "GradientRemover, 32 channels, 2 min, 5 kHz": partial(mne_cyclo.remove_gradient, scan),
        "BCGRemover, 64 channels, 10 min, 256 Hz": partial(mne_cyclo.remove_bcg, rest),
    }
    rows = {}
    for name, job in jobs.items():
        job()  # compiles the loops, and imports the modules
        tasks = {
            "one thread": partial(job, n_jobs=1),
            "two threads": job,
            "two of joblib's": partial(with_joblib, job),
        }
        rows[name] = seconds(tasks, repeats=5)
    show("Seconds", rows, decimals=2)


if __name__ == "__main__":
    main()
