"""The movements whose rows are doubtful: those that are given, or those that the data show."""

from typing import TypeAlias

import numpy as np
from mne import BaseEpochs
from numpy.typing import ArrayLike

from .._checks import is_auto
from .._typing import Array
from ..containers import Container
from ..dsp.movements import MAX_CHANNELS, find_movements, overlaps
from ..dsp.subsampling import subsample

#: What ``movements=`` takes.
MovementsLike: TypeAlias = str | ArrayLike | None


def movement_spans(container: Container, kind: str, movements: MovementsLike) -> Array:
    """Return the movements of continuous data in seconds, shape (n_movements, 2)."""
    if not is_auto(movements):
        return _checked_spans(movements, container.recording.duration)
    rows = _rows_of_type(container, kind)
    if not len(rows):
        return np.empty((0, 2))
    spans = find_movements(
        lambda start, stop: container.read_times(rows, start, stop, checked=rows[:0]),
        container.recording.spans(),
        container.sfreq,
    )
    return spans / container.sfreq


def moves_in_epochs(container: Container, kind: str, epochs: BaseEpochs, used: Array) -> Array:
    """Return whether a movement lies in each epoch between the two ``used`` times, in seconds."""
    data = epochs.get_data(_rows_of_type(container, kind), verbose="warning")
    x = data.transpose(1, 0, 2).reshape(data.shape[1], -1)
    firsts = np.arange(len(data)) * data.shape[2]
    runs = np.column_stack([firsts, firsts + data.shape[2]])
    spans = find_movements(lambda start, stop: x[:, start:stop], runs, container.sfreq)
    first, last = np.searchsorted(epochs.times, used).clip(max=data.shape[2] - 1)
    return overlaps(firsts + first, firsts + last + 1, spans)


def _rows_of_type(container: Container, kind: str) -> Array:
    """Return good channels of a type, picked or not: a few cannot tell a movement from a blink."""
    alike = np.flatnonzero(np.array(container.info.get_channel_types()) == kind)
    return subsample(container.eeg_rows(alike), MAX_CHANNELS) if len(alike) else alike


def _checked_spans(movements: MovementsLike, duration: float) -> Array:
    expected = (
        "movements must be 'auto', None, or the start and stop of each in seconds, shape (n, 2), "
        "such as a cleaner's movements_"
    )
    if hasattr(movements, "columns"):  # A saved table has onsets and durations, and no stops.
        raise TypeError(f"{expected}. From a table, give its onset, and its onset plus duration.")
    try:
        spans = np.array([] if movements is None else movements, float)
    except (TypeError, ValueError):
        raise ValueError(f"{expected}; got {movements!r}.") from None
    if not spans.size:
        return np.empty((0, 2))
    if spans.ndim != 2 or spans.shape[1] != 2:
        raise ValueError(f"{expected}; got the shape {spans.shape}.")
    if not np.isfinite(spans).all() or np.any(spans[:, 1] < spans[:, 0]):
        raise ValueError(f"{expected}. Some are not finite, or stop before they start.")
    if spans[:, 0].max() > duration or spans[:, 1].min() < 0:
        raise ValueError(
            f"The movements run from {spans.min():.1f} to {spans.max():.1f} s, but the recording "
            f"has {duration:.1f} s. Give seconds from its first sample, and check that they are "
            "not of another recording."
        )
    return spans
