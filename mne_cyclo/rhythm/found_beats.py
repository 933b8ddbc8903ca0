"""``FoundBeats``: the outcome of the search for beats, which a cleaner is handed to subtract at."""

from dataclasses import dataclass, field

import numpy as np

from .._typing import Array
from ..containers.recording import Recording
from ..containers.timeline import Timeline
from .beats import Beats
from .intervals import offsets_from_nearest

#: Two events are the same if their times agree to this many seconds, as after rounding.
_SAME_TIME = 0.01
#: The share of given beats that lie on their marks, since some may have been corrected by hand.
#: Chosen by judgement.
_MIN_MARKED = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class FoundBeats:
    """The beats that a cleaner's ``find_beats`` has decided on, and how far it trusts them.

    Pass it as ``beats=`` to the cleaner's ``fit``, ``transform``, ``fit_transform`` or
    ``get_artifact``, which then search for nothing. It holds no samples, and fits any version of
    the recording that has the same length and sampling rate.

    Attributes
    ----------
    beats : Beats
        The beats. It is empty if none were found.
    positions : ndarray, shape (n_positions,)
        The times at which to subtract, in seconds. They are those of ``beats``, and for Epochs also
        the annotated beats just outside each epoch.
    runs : ndarray, shape (n_positions,) | None
        For annotated Epochs, the index of the unbroken stretch that each position belongs to.
    sfreq : float
        The sampling rate of the recording, in Hz.
    n_times : int
        The number of its samples. Epochs count as laid end to end.
    doubt : str | None
        A warning about a rhythm that may not be the heart's, or about beats that cannot be used.
        The cleaner issues it when it subtracts.
    is_insisted : bool
        Whether the user gave the beats, or said that any rhythm is the heart's.
    is_searched : bool
        Whether beats could be looked for. A spatial filter also works on data that cannot give any.
    channel : str | None
        The channel, which is not cleaned, or the annotations that were named as the source.
    is_from_constructor : bool
        Whether these are times that were given to the cleaner's constructor.
    """

    beats: Beats
    positions: Array = field(repr=False)
    runs: Array | None = field(default=None, repr=False)
    sfreq: float
    n_times: int
    doubt: str | None = None
    is_insisted: bool = False
    is_searched: bool = True
    channel: str | None = None
    is_from_constructor: bool = False


def found_in(
    recording: Recording,
    beats: Beats,
    positions: Array | None = None,
    *,
    runs: Array | None = None,
    doubt: str | None = None,
) -> FoundBeats:
    """Tie beats to their recording. The positions are their times, unless others are given."""
    positions = np.array(beats.times if positions is None else positions)
    positions.flags.writeable = False
    return FoundBeats(
        beats=beats,
        positions=positions,
        runs=runs,
        sfreq=recording.sfreq,
        n_times=len(recording.good),
        doubt=doubt,
    )


def check_found_in(recording: Recording, found: FoundBeats) -> None:
    """Refuse beats that were found in a recording of another length or sampling rate."""
    n_times = len(recording.good)
    if n_times != found.n_times or not np.isclose(recording.sfreq, found.sfreq, rtol=1e-6):
        raise ValueError(
            f"These beats were found in another recording, of {found.n_times} samples at "
            f"{found.sfreq:g} Hz; this one has {n_times} at {recording.sfreq:g} Hz. Call "
            "find_beats on this one."
        )


def is_among(times: Array, others: Array) -> bool:
    """Return whether there is one of the ``others`` at each of these times in seconds."""
    return len(others) > 0 and bool(
        np.all(np.abs(offsets_from_nearest(times, np.sort(others))) <= _SAME_TIME)
    )


def are_marks_of(beats: Beats, times: Array) -> bool:
    """Return whether events are the very marks that the user gave as beats, and so no stimuli."""
    is_given = beats.source in ("annotations", "given") and len(beats) > 0
    if not is_given or not len(times):
        return False
    is_marked = np.abs(offsets_from_nearest(beats.times, np.sort(times))) <= _SAME_TIME
    return bool(is_marked.mean() >= _MIN_MARKED)


def timeline_samples(found: FoundBeats, timeline: Timeline) -> Array:
    """Return the positions as fractional samples of a timeline, in order."""
    return np.unique(timeline.to_samples(found.positions, found.runs))
