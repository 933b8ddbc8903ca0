"""How many threads the numerical libraries use."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from joblib import effective_n_jobs
from scipy import fft
from threadpoolctl import ThreadpoolController

from ._checks import check_number

_controller = cache(ThreadpoolController)


@contextmanager
def threads(n_jobs: int | None = None) -> Iterator[None]:
    """Use ``n_jobs`` threads, as joblib counts them, for matrix products and Fourier transforms.

    The matrices here are small. Left alone, the BLAS's idle threads spin, and slow all else down.
    """
    check_number("n_jobs", n_jobs, -1024, 1024, whole=True, also=[None])
    n_threads = effective_n_jobs(n_jobs)
    with _controller().limit(limits=n_threads, user_api="blas"), fft.set_workers(n_threads):
        yield
