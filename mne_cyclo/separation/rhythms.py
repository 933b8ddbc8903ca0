"""Checking and resolving the beats, periods and frequencies that the extractors take.

The rules are this package's own; see docs/extraction.md.
"""

from collections.abc import Sequence
from itertools import cycle, islice
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from .._checks import is_auto
from .._log import logger
from .._typing import Array
from ..containers.recording import Recording
from ..containers.timeline import Timeline
from ..rhythm.beats import Beats, BeatsLike, checked_times, describe_beats
from ..rhythm.from_sensors import find_heart, reference_beats
from ..rhythm.limits import check_beats_can_be_found
from ..rhythm.physio_log import PhysioLog
from .base import SourceBeats, WhitenedData
from .hearts.model import can_follow_hearts
from .hearts.naming import UNKNOWN
from .hearts.search import find_hearts

#: The fewest beats in a row. Three bound the two cycles that a lag of one cycle needs.
MIN_BEATS = 3
#: A margin in samples, so that rounding does not drop a beat at the last sample of a span.
_ROUNDING_MARGIN = 1e-9


class Rhythms(NamedTuple):
    """The beats of each rhythm that was asked for, and the doubts about them.

    If too few hearts were found, the last ``n_missing`` trains repeat the first ones, and are
    labelled unknown.
    """

    beats: list[Beats]
    labels: list[str]
    n_missing: int
    warnings: list[str]


def is_list_of_trains(beats: SourceBeats | None) -> bool:
    """Return whether ``beats`` lists several trains of beats, and not the times of one."""
    return isinstance(beats, list | tuple) and len(beats) > 0 and not isinstance(beats[0], Real)


def as_beat_trains(beats: SourceBeats | None) -> Sequence[BeatsLike]:
    """Return ``beats`` as a sequence of one or more trains."""
    return cast(Sequence[BeatsLike], beats if is_list_of_trains(beats) else [beats])


def resolve_rhythms(
    whitened: WhitenedData, beats: SourceBeats | None, n_rhythms: int, *, adult_first: bool
) -> Rhythms:
    """Return the given beats for every rhythm or, for ``"auto"``, another heart for each."""
    recording = whitened.recording
    trains = _known_beats(whitened, beats, n_rhythms)
    if trains and not is_auto(beats):
        return Rhythms(list(islice(cycle(trains), n_rhythms)), [UNKNOWN] * n_rhythms, 0, [])
    if not trains:
        check_beats_can_be_found(recording)
    labels: list[str] = []
    warnings: list[str] = []
    if n_rhythms > 1 and can_follow_hearts(recording):
        trains, labels, warnings = find_hearts(
            recording, trains, n_rhythms, adult_first=adult_first
        )
    # One heart needs no subtraction, and heart sounds have no QRS complex to subtract.
    trains = trains or [_single_heart(recording)]
    labels = labels + [UNKNOWN] * (n_rhythms - len(labels))
    n_missing = n_rhythms - len(trains)
    return Rhythms(list(islice(cycle(trains), n_rhythms)), labels, n_missing, warnings)


def _known_beats(whitened: WhitenedData, beats: SourceBeats | None, n_sources: int) -> list[Beats]:
    """Return the trains that are given, named, annotated, or in an ECG apart from the sensors."""
    requested = as_beat_trains(beats)
    if is_list_of_trains(beats) and len(requested) != n_sources:
        raise ValueError(f"There are {len(requested)} trains of beats for {n_sources} sources.")
    container = whitened.container
    has_separate_ecg = len(np.setdiff1d(container.ecg_rows(), whitened.rows)) > 0
    trains = []
    for source in requested:
        if not isinstance(source, str | PhysioLog):
            given = source if isinstance(source, Beats) else Beats(source)
            checked_times(given, container, any_rate=True)  # raises for another recording
            trains.append(given)
        elif source != "auto" or container.annotated_beats() or has_separate_ecg:
            # With no rows, "auto" reads only annotations and the ECG. The sensors come below.
            rows = np.empty(0, int) if source == "auto" else whitened.rows
            detected = reference_beats(container, rows, source)
            if len(detected):
                trains.append(detected)
            elif source != "auto":
                raise ValueError(f"No beats were found in {source!r}. Give their times.")
    return trains


def _single_heart(recording: Recording) -> Beats:
    """Return the beats of the clearest heart in the sensors. Raise an error if there is none."""
    beats = find_heart(recording)
    if not len(beats):
        raise ValueError(
            "No heartbeat was found in the sensors. Give the beats or, for a rhythm that is not "
            "cardiac, its period or frequency."
        )
    logger.info(describe_beats(beats))
    return beats


def check_period(timeline: Timeline, period: float) -> None:
    """Raise an error if a period in seconds is too short or too long for the data."""
    period_samples = period * timeline.sfreq
    longest_span = int(np.diff(timeline.spans).max())
    if period_samples < 2:
        raise ValueError(f"A period of {period:g} s is under 2 samples. Give it in seconds.")
    if 2 * period_samples > longest_span - 1:
        raise ValueError(
            f"The period of {period:g} s is too long: two periods must fit into the longest "
            f"unbroken stretch of the data, {longest_span / timeline.sfreq:g} s. "
            "Is it in seconds, not samples?"
        )


def regular_beats(timeline: Timeline, period: float) -> Array:
    """Return fractional samples ``period`` seconds apart, from the start of each good span."""
    check_period(timeline, period)
    step = period * timeline.sfreq
    return np.concatenate(
        [np.arange(start, stop - 1 + _ROUNDING_MARGIN, step) for start, stop in timeline.spans]
    )


def as_positive_numbers(name: str, values: ArrayLike | None, unit: str) -> Array:
    """Return one or more positive numbers as a 1-D array, or raise an error that names them."""
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.all(np.isfinite(numbers) & (numbers > 0)):
        raise ValueError(
            f"{name} must be 'auto', or one or more positive numbers of {unit}; got {values!r}."
        )
    return numbers
