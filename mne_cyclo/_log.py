"""Messages and progress bars, through MNE's logger and under its log level."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import mne
from mne.utils import logger
from tqdm.auto import tqdm

from ._typing import Verbose

__all__ = ["log_level", "logger", "progress", "warn"]


def warn(message: str) -> None:
    """Warn at the line of the user's script."""
    mne.utils.warn(message, module="mne_cyclo", ignore_namespaces=("mne", "mne_cyclo", "sklearn"))


@contextmanager
def log_level(verbose: Verbose) -> Iterator[None]:
    """Set the log level for a while. None leaves it as it is."""
    if verbose is None:
        yield
    else:
        with mne.use_log_level(verbose):
            yield


def progress(total: int, description: str, delay: float = 3.0) -> tqdm:
    """Give a bar that appears only if the work lasts longer than ``delay`` seconds."""
    return tqdm(
        total=total,
        desc=description,
        delay=delay,
        leave=False,
        disable=not logger.isEnabledFor(logging.INFO),
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}",
    )
