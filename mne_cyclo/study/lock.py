"""Keeping a second command out of a folder of results."""

from contextlib import AbstractContextManager
from pathlib import Path

from filelock import FileLock, Timeout


def acquire_lock(path: Path, work: str) -> AbstractContextManager[object]:
    """Take a lock until the block that it opens ends. ``work`` says what its holder is doing."""
    try:
        # The system holds this lock for the process, so one that is killed leaves none behind.
        return FileLock(path).acquire(timeout=0)
    except Timeout:
        raise BlockingIOError(
            f"Another command is {work}, and has locked it. Wait until that one has finished, or "
            "stop it."
        ) from None
