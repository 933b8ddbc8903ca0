"""Messages, warnings and progress bars, through MNE's logger and at MNE's log level."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

import mne
from mne.utils import logger
from tqdm.auto import tqdm

from ._typing import Verbose

#: A progress bar appears only for work that lasts longer than this many seconds.
_PROGRESS_DELAY = 3.0

_held: ContextVar[list[str] | None] = ContextVar("held_warnings", default=None)


def log_level(verbose: Verbose) -> AbstractContextManager[None]:
    """Set MNE's log level for a block. None leaves it as it is."""
    return mne.use_log_level(logger.level if verbose is None else verbose)


def warn(message: str) -> None:
    """Issue a ``RuntimeWarning`` that points at the line of the user's script."""
    if (held := _held.get()) is not None:
        held.append(message)
    else:
        mne.utils.warn(
            message, module="mne_cyclo", ignore_namespaces=("mne", "mne_cyclo", "sklearn")
        )


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect a block's warnings in a list, at any log level, and issue none of them.

    If the block fails, they are issued after all, since they may explain the error.
    """
    messages: list[str] = []
    token = _held.set(messages)
    try:
        try:
            yield messages
        finally:
            _held.reset(token)
    except Exception:
        for message in messages:
            warn(message)
        raise


def progress(total: int, description: str, delay: float = _PROGRESS_DELAY) -> tqdm:
    """Return a progress bar that appears on a screen, if the work lasts over ``delay`` seconds."""
    return tqdm(
        total=total,
        desc=description,
        delay=delay,
        leave=False,
        disable=None if logger.isEnabledFor(logging.INFO) else True,  # None hides it in a log.
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}",
    )
