"""What reports say about stimuli that follow the heart."""

from collections.abc import Sequence

import numpy as np

from .._checks import is_auto
from .._typing import Array
from ..bcg.annotated import read_annotated
from ..bcg.base import Cleaner
from ..bcg.remover.events import describe_lost_responses, kinds_of_event
from ..containers import Container
from ..containers.base import join_names
from ..rhythm.beats import Beats
from ..rhythm.found_beats import are_marks_of, is_among
from ..rhythm.phase import phase_locking

# The thresholds of the cautions. Except for the Rayleigh statistic, they were chosen by judgement.
#: The fewest events whose relation to the heartbeat is tested.
_MIN_EVENTS = 10
#: Events are phase-locked to the heartbeat if their phase-locking value R exceeds this...
_MAX_PHASE_LOCKING = 0.3
#: ...and Rayleigh's statistic, n R^2, exceeds this. Then p is about exp(-7), or less than 0.001.
_MAX_RAYLEIGH_Z = 7
#: An interval between events matches the cardiac period if it is within this fraction of it.
_PERIOD_TOLERANCE = 0.1
#: The largest fraction of such intervals that needs no caution.
_MAX_MATCHING_FRACTION = 0.6
#: A response lies within these seconds of its event.
_RESPONSE_SPAN = (0.0, 0.6)


def responses_kept(cleaner: Cleaner) -> dict[str, float]:
    """Return the share that stays of each response that was fitted beside the artifact."""
    return getattr(cleaner, "events_kept_", {})


def fitted_events(cleaner: Cleaner, container: Container) -> list[Array]:
    """Return the times of each kind of event whose response was fitted beside the artifact."""
    if not responses_kept(cleaner):
        return []
    asked_for = getattr(cleaner, "events", None)
    events = {
        name: times
        for name, (times, _) in read_annotated(container, asked_for, None).events.items()
        if not are_marks_of(cleaner.beats_, times)
    }
    kinds = kinds_of_event(events, len(cleaner.beats_), not is_auto(asked_for))
    return [times for name, times in kinds.items() if name in responses_kept(cleaner)]


def response_spans(trains: Sequence[Array]) -> Array:
    """Return the start and stop in seconds of the response to each event, shape (n_events, 2)."""
    return np.concatenate([[], *trains])[:, None] + _RESPONSE_SPAN


def describe_fitted_events(cleaner: Cleaner) -> list[str]:
    """Return a sentence on the fitted responses, except those that the cleaner has warned of."""
    shares = [
        f"{share:.0%} for {name!r}"
        for name, share in responses_kept(cleaner).items()
        if not describe_lost_responses({name: share})
    ]
    if not shares:
        return []
    return [
        "Responses that follow the heart were fitted beside the artifact. They count as "
        f"beat-locked power, and the share that is expected to stay is {join_names(shares)}."
    ]


def event_cautions(
    container: Container,
    beats: Beats,
    conditions: dict[str, Array],
    marker_events: Sequence[str] = (),
    fitted: Sequence[Array] = (),
) -> list[str]:
    """Return a caution for each kind of event whose response may go with the pulse artifact.

    Those that were ``fitted`` get none: the cleaner says how much of their response stays.
    """
    if len(beats) < 2:
        return []
    trains = {
        f"'{name}'": times
        for name, times in _stimuli(container).items()
        # The marks of the scanner and of the beats have no response to lose.
        if name not in marker_events and not are_marks_of(beats, times)
    }
    for name, times in conditions.items():
        if not _is_among(times, list(trains.values())):
            trains[f"'{name}'" if name else "given"] = np.sort(times)
    return [
        caution
        for name, times in trains.items()
        if not _is_among(times, fitted)
        for caution in _event_locking_cautions(name, times, beats)
    ]


def _stimuli(container: Container) -> dict[str, Array]:
    """Return the times of the stimuli by name, without those that lie just outside an epoch."""
    duration = container.n_times / container.sfreq
    return {
        name: np.sort(times if epochs is None else times[times // duration == epochs])
        for name, (times, epochs) in container.stimulus_times().items()
    }


def _is_among(times: Array, trains: Sequence[Array]) -> bool:
    """Return whether one of the trains has an event at each of these times."""
    return any(is_among(times, train) for train in trains)


def _event_locking_cautions(name: str, times: Array, beats: Beats) -> list[str]:
    """Return a caution if the events are phase-locked to the heartbeat, or share its rate."""
    if len(times) < _MIN_EVENTS:
        return []
    phases = beats.at(times)["phase"].dropna().to_numpy()
    locking = phase_locking(phases / (2 * np.pi))
    rayleigh_z = len(phases) * locking**2
    is_locked = locking > _MAX_PHASE_LOCKING and rayleigh_z > _MAX_RAYLEIGH_Z
    period = 60 / beats.rate
    matches_period = np.abs(np.diff(times) / period - 1) < _PERIOD_TOLERANCE
    if not (is_locked or matches_period.mean() > _MAX_MATCHING_FRACTION):
        return []
    return [
        f"The {name} events occur at a rate near the heart rate, or are phase-locked to the "
        f"heartbeat (phase-locking value {locking:.2f}). The part of their response that is "
        "time-locked to the heartbeat is removed as artifact, unless they are annotations that "
        "BCGRemover fits beside it."
    ]
