"""Computations that pause, so that a long one is spread over many samples.

A thread would finish at a time that depends on the machine. A generator that is advanced by the
samples finishes at the same sample however the data arrive, and no block waits long for it.
"""

from collections.abc import Generator
from typing import TypeVar

_Result = TypeVar("_Result")
#: A computation that pauses and returns a result, and one that returns none.
Pausing = Generator[None, None, _Result]
Job = Pausing[None]


def finish(job: Pausing[_Result]) -> _Result:
    """Run a job to its end, and return its result."""
    while True:
        try:
            next(job)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def advance(job: Job | None) -> Job | None:
    """Do the next piece of a job, if there is one. Return the job, or None once it is done."""
    return job if job is not None and next(job, True) is None else None
