"""Checking and resolving the beats, periods and frequencies that the extractors take.

The rules are this package's own; see docs/extraction.md.
"""

from collections.abc import Sequence
from itertools import combinations, cycle, islice
from numbers import Real
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._log import logger, warn
from .._typing import Array
from ..containers.timeline import Timeline
from ..rhythm.beats import Beats, BeatsLike, checked_times, describe_beats
from ..rhythm.from_sensors import find_heart_rhythms
from ..rhythm.limits import check_beats_can_be_found
from ..rhythm.several_hearts import are_one_heart
from ..rhythm.sources import get_beats
from .base import SourceBeats, WhitenedData

#: The fewest beats in a row. Three bound the two cycles that a lag of one cycle needs.
MIN_BEATS = 3
#: A margin in samples, so that rounding does not drop a beat at the last sample of a span.
_ROUNDING_MARGIN = 1e-9


def is_auto(value: object) -> bool:
    """Return whether a parameter, which may be an array, is ``"auto"``."""
    return isinstance(value, str) and value == "auto"


def is_list_of_trains(beats: SourceBeats | None) -> bool:
    """Return whether ``beats`` lists several trains of beats, and not the times of one."""
    return isinstance(beats, list | tuple) and len(beats) > 0 and not isinstance(beats[0], Real)


def as_beat_trains(beats: SourceBeats | None) -> Sequence[BeatsLike]:
    """Return ``beats`` as a sequence of one or more trains."""
    return cast(Sequence[BeatsLike], beats if is_list_of_trains(beats) else [beats])


def resolve_source_beats(
    whitened: WhitenedData, beats: SourceBeats | None, n_sources: int
) -> list[Beats]:
    """Return the beats of each source.

    Rhythms that are detected in the sensors go to one source each, the strongest first. If there
    are more sources than rhythms, the rhythms are repeated in the same order, with a warning if
    ``beats`` is ``"auto"``.
    """
    trains = known_beats(whitened, beats, n_sources) or beats_in_sensors(whitened, n_sources)
    is_repeated = any(are_one_heart(a.times, b.times) for a, b in combinations(trains, 2))
    if is_auto(beats) and (len(trains) < n_sources or is_repeated):
        warn(
            f"Fewer than {n_sources} distinct rhythms were found, so some sources share a heart. "
            "Give the beats of each, such as the source_beats_ of PeriodicBSE."
        )
    return list(islice(cycle(trains), n_sources))


def known_beats(whitened: WhitenedData, beats: SourceBeats | None, n_sources: int) -> list[Beats]:
    """Return the trains that are given, named, annotated, or in an ECG apart from the sensors."""
    requested = as_beat_trains(beats)
    if is_list_of_trains(beats) and len(requested) != n_sources:
        raise ValueError(f"There are {len(requested)} trains of beats for {n_sources} sources.")
    container = whitened.container
    has_separate_ecg = len(np.setdiff1d(container.ecg_rows(), whitened.rows)) > 0
    trains = []
    for source in requested:
        if not isinstance(source, str):
            given = source if isinstance(source, Beats) else Beats(source)
            checked_times(given, container, any_rate=True)  # raises for another recording
            trains.append(given)
        elif source != "auto" or container.annotated_beats() or has_separate_ecg:
            # With no rows, "auto" reads only annotations and the ECG. The sensors come below.
            rows = np.empty(0, int) if source == "auto" else whitened.rows
            detected = get_beats(container, rows, source)
            if len(detected):
                trains.append(detected)
            elif source != "auto":
                raise ValueError(f"No beats were found in {source!r}. Give their times.")
    return trains


def beats_in_sensors(whitened: WhitenedData, max_hearts: int) -> list[Beats]:
    """Return the rhythms that spatial filters alone reveal. Raise an error if there is none."""
    check_beats_can_be_found(whitened.recording)
    trains = find_heart_rhythms(whitened.recording, max_hearts)
    if not trains:
        raise ValueError(
            "No heartbeat was found in the sensors. Give the beats or, for a rhythm that is not "
            "cardiac, its period or frequency."
        )
    for train in trains:
        logger.info(describe_beats(train))
    return trains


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
