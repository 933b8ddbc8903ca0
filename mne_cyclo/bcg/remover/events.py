"""Deciding which annotated events follow the heart, so that their responses are fitted.

See "Events" in docs/methods/bcg-remover.md.
"""

import re
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..._physiology import LONGEST_INTERVAL
from ..._typing import Array
from ...containers.base import join_names
from ...gradient.markers import is_scanner_name, is_status_name

#: Programs make the names of their marks of the heartbeat from these words.
_BEAT_NAME = re.compile(
    r"(r|qrs|e[ck]g|peaks?|wave|pulse|heart|beats?|artifact|marker|comment|[\W_])+", re.IGNORECASE
)
#: Such marks, or those of a scanner, are no stimuli if there is one for this share of the beats.
#: Fewer can be fitted at no cost. By judgement.
_MIN_MARKED_BEATS = 0.7
#: Names with fewer events than this are tested and fitted together, as when each picture has a code
#: of its own. Fewer could not reach ``_SIGNIFICANCE`` unless they were locked perfectly.
_MIN_EVENTS = 6
#: The name under which they appear.
RARE_EVENTS = "rare events"
#: The harmonics of the cardiac phase that are tested. Several show stimuli at two or more delays.
_N_HARMONICS = 4
#: The chance that unrelated events are taken to follow the heart. Fitting them does little harm.
_SIGNIFICANCE = 1e-3
#: The most kinds of event that are fitted apart, which bounds the cost. The rarest are pooled.
_MAX_KINDS = 16
#: The mean response to fewer unrelated events than this is mostly EEG, and is not estimated.
_MIN_AVERAGED_EVENTS = 15
#: A response that keeps less than this share gets a warning.
_MIN_KEPT = 0.95


class Events(NamedTuple):
    """The samples of each kind of event that follows the heart, and of all the others together.

    The others are not told apart. A correction that knew their kinds would make chance differences
    between conditions larger, and a decoder would find them.
    """

    following: dict[str, Array]
    unrelated: Array


def kinds_of_event(events: dict[str, Array], n_beats: int, are_named: bool) -> dict[str, Array]:
    """Return the kinds of event that may be fitted, with the rarest pooled.

    Unless the user has named them, markers that are no stimuli are left out.
    """
    if not are_named:
        events = {
            name: times
            for name, times in events.items()
            if not is_status_name(name)
            and not (_is_mark(name) and len(times) >= _MIN_MARKED_BEATS * n_beats)
        }
        events = _pooled(events, [name for name in events if len(events[name]) < _MIN_EVENTS])
    return _pooled(events, sorted(events, key=lambda name: -len(events[name]))[_MAX_KINDS:])


def sort_events(
    events: dict[str, Array], beats: Array, sfreq: float, are_named: bool = False
) -> Events:
    """Test which events follow the heart, unless the user has named them. Times are in samples."""
    kinds = kinds_of_event(events, len(beats), are_named)
    if are_named:
        return Events(kinds, np.empty(0))
    following = {
        name: samples
        for name, samples in kinds.items()
        if chance_of_phases(samples, beats, sfreq) < _SIGNIFICANCE
    }
    others = [kinds[name] for name in kinds if name not in following and not is_scanner_name(name)]
    unrelated = np.sort(np.concatenate([[], *others]))
    unrelated = unrelated[np.diff(unrelated, prepend=-np.inf) > 1]  # An event may have two names.
    return Events(following, unrelated if len(unrelated) >= _MIN_AVERAGED_EVENTS else np.empty(0))


def _is_mark(name: str) -> bool:
    return is_scanner_name(name) or bool(_BEAT_NAME.fullmatch(name))


def _pooled(events: dict[str, Array], names: list[str]) -> dict[str, Array]:
    """Return the events with those of some names counted among the ``RARE_EVENTS``."""
    if not names:
        return events
    pooled = {*names, RARE_EVENTS}
    samples = np.sort(np.concatenate([events[name] for name in events if name in pooled]))
    return {name: events[name] for name in events if name not in pooled} | {RARE_EVENTS: samples}


def chance_of_phases(samples: Array, beats: Array, sfreq: float) -> float:
    """Return the probability that unrelated events cluster so much in the cardiac cycle.

    This is Rayleigh's test, summed over the first harmonics of the phase.
    """
    after = np.searchsorted(beats, samples, "right")
    is_inside = (after > 0) & (after < len(beats))
    samples, after = samples[is_inside], after[is_inside]
    intervals = beats[after] - beats[after - 1]
    # An event that lies in several epochs must count once.
    cycles = np.unique(np.round([samples - beats[after - 1], intervals], 2), axis=1)
    delays, intervals = cycles[:, cycles[1] < LONGEST_INTERVAL * sfreq]
    phases = delays / intervals
    if not len(phases):
        return 1.0
    sums = np.exp(2j * np.pi * np.outer(np.arange(1, _N_HARMONICS + 1), phases)).sum(1)
    return float(chdtrc(2 * _N_HARMONICS, 2 * np.sum(np.abs(sums) ** 2) / len(phases)))


def describe_lost_responses(kept: dict[str, float]) -> list[str]:
    """Return a warning about the responses that cannot be told from the artifact, if any."""
    lost = [f"{share:.0%} for {name!r}" for name, share in kept.items() if share < _MIN_KEPT]
    if not lost:
        return []
    return [
        "Events follow most heartbeats at a fixed delay, so their responses cannot be told from "
        f"the pulse artifact. The share that stays is about {join_names(lost)}. Differences "
        "between conditions that have the same delay stay whole. To keep the responses themselves, "
        "leave a third of the beats without a stimulus, or vary the delay, and clean the Raw and "
        "not short epochs."
    ]
