"""Telling a list of recordings from one recording, and splitting epochs into such a list."""

from collections.abc import Sequence
from numbers import Number
from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._log import warn

#: The items of a list that is one recording: its samples, its channels, or its epochs.
_PARTS_OF_A_RECORDING = (Number, list, tuple, mne.BaseEpochs)


def as_corpus(X: Any) -> list[Any] | None:
    """Return the recordings of a list, tuple, object array or Series, or None if it is one.

    Only the types decide, never the lengths: every fold of a corpus must be read in the same way.
    """
    parts: tuple[type, ...]
    if isinstance(X, list | tuple):
        parts = _PARTS_OF_A_RECORDING
    elif getattr(X, "dtype", None) == np.dtype(object) and X.ndim == 1:
        parts = (Number,)
    else:
        return None
    return None if all(issubclass(kind, parts) for kind in set(map(type, X))) else list(X)


def like_corpus(X: Any, results: list[Any]) -> Any:
    """Return a result for each recording: as a Series with the index of ``X``, if that is one."""
    rates = {item.info["sfreq"] for item in X if isinstance(item, mne.io.BaseRaw)}
    if len(rates) > 1 and any(isinstance(result, np.ndarray) for result in results):
        warn(
            f"The recordings are sampled at {min(rates):g} to {max(rates):g} Hz, which arrays do "
            "not tell a later step. Resample them to one rate, or use output='same'."
        )
    if isinstance(X, list | tuple | np.ndarray):
        return results
    from pandas import Series

    # Filling the items one by one keeps NumPy from stacking those of equal length.
    return Series(np.fromiter(results, object), X.index, name=X.name)


def split_epochs(X: Any) -> list[Any]:
    """Return each epoch of Epochs, of a list of Epochs or of a 3-D array, as a recording."""
    items: Sequence[Any] = [X] if isinstance(X, mne.BaseEpochs) else X
    if not isinstance(items[0], mne.BaseEpochs):
        return list(np.asarray(X))
    with mne.use_log_level("warning"):  # Loading may drop bad epochs, so it precedes counting.
        loaded = [each if each.preload else each.copy().load_data() for each in items]
        return [each[index] for each in loaded for index in range(len(each))]


def file_name(recording: Any) -> str | None:
    """Return the name of the file that a recording was read from, if it knows one."""
    path = recording.filenames[0] if isinstance(recording, mne.io.BaseRaw) else None
    return Path(path).name if path else None
