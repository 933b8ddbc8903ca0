"""Step 7, following: give a template of its own to each stretch in which the waveform has changed.

One template finds the beats only while the head, the leads and the heart rate stay as they were. So
the recording is covered stretch by stretch, from the beats that are clear outwards. The method is
this package's own; see "Following" in ``docs/methods/beats.md``.
"""

import math

import numpy as np
from scipy.ndimage import median_filter

from ..._physiology import LONG_INTERVAL_RATIO, REFRACTORY_PERIOD
from ..._typing import Array
from ...dsp.masks import true_spans
from ..intervals import local_periods, offsets_from_nearest, typical_period
from .excerpts import ExcerptSearch
from .peak_train import PeakTrain

# All constants of this module are empirical.
#: A template fits where the median height of this many beats reaches this share of the height in
#: the clear stretches, which is this quantile of those medians. A single beat needs the last share.
_FIT_BEATS = 7
_MIN_STRETCH_HEIGHT = 0.7
_CLEAR_QUANTILE = 0.75
_MIN_BEAT_HEIGHT = 0.5
#: A beat covers this many local periods to each side.
_COVERED_CYCLES = 0.6
#: A gap is searched if it has this many typical periods of unbroken good data. One missed beat
#: leaves 0.8, and the edge of the data up to 0.4.
_MIN_GAP_CYCLES = 0.55
#: A gap is searched in excerpts of at most this many seconds.
_MAX_EXCERPT = 40.0
#: A beat below this share of the height of its neighbours must fill a gap, or it is dropped.
_MIN_SURPLUS_HEIGHT = 0.6
#: An unclear beat of an old template stays if no clear beat is within this many periods.
_SAME_BEAT_CYCLES = 0.45


def follow_changes(first: PeakTrain, search: ExcerptSearch) -> list[PeakTrain]:
    """Return the beats of a whole recording, as one train for each template.

    ``first`` holds the beats of one template, which may be none, marked at the peak of their mean.
    """
    matched_filter = search.matched_filter
    good = matched_filter.good
    sfreq = matched_filter.sfreq
    if not len(matched_filter.z) or (not len(first) and good.sum() < _MAX_EXCERPT * sfreq):
        return []  # the search of the whole has already been that of an excerpt
    # For each beat: the template that found it, and whether that fits there.
    beats = search.corrected(first)
    templates = np.zeros(len(beats), int)
    is_clear = _is_clear(beats)
    is_open = good.copy()
    # The gaps of one round lie between different beats, so each is searched by itself.
    while spans := _next_excerpts(beats.samples[is_clear], is_open, sfreq):
        known = beats[is_clear]
        for span in spans:
            found = search.beats_in(span, known, beats[~is_clear].within(span))
            if not len(found):
                is_open[span] = False
                continue
            # The new template explains this span better, so it replaces the old ones' guesses.
            stays = is_clear | ~_is_near(beats.samples, found.samples, known.samples, sfreq)
            order = np.argsort(np.r_[beats.samples[stays], found.samples])
            labels = np.full(len(found), templates.max(initial=0) + 1)
            templates = np.r_[templates[stays], labels][order]
            is_clear = np.r_[is_clear[stays], _is_clear(found)][order]
            beats = beats[stays].merged(found)

    clear = beats.samples[is_clear]
    surplus = [
        beat for beat in _surplus_beats(beats, sfreq) if not search.is_confirmed(beat, clear)
    ]
    stays = ~np.isin(beats.samples, surplus)
    return [beats[stays & (templates == label)] for label in np.unique(templates[stays])]


def _surplus_beats(train: PeakTrain, sfreq: float) -> Array:
    """Return the samples of the faint beats that split what is one cycle without them."""
    if len(train) < 3:
        return np.empty(0)
    local = median_filter(train.heights, _FIT_BEATS, mode="reflect")
    is_faint = train.heights < _MIN_SURPLUS_HEIGHT * local
    others = train.samples[~is_faint]
    faint = train.samples[is_faint]
    faint = faint[(faint > others[0]) & (faint < others[-1])]
    intervals = np.diff(others)[np.searchsorted(others, faint) - 1]
    return faint[intervals < LONG_INTERVAL_RATIO * local_periods(others, faint, sfreq)]


def _is_clear(train: PeakTrain) -> Array:
    """Return whether the template fits each beat about as well as where it fits best."""
    if not len(train):
        return np.empty(0, bool)
    local = median_filter(train.heights, _FIT_BEATS, mode="reflect")
    clear = np.quantile(local, _CLEAR_QUANTILE)
    return (local >= _MIN_STRETCH_HEIGHT * clear) & (train.heights >= _MIN_BEAT_HEIGHT * clear)


def _is_near(samples: Array, found: Array, known: Array, sfreq: float) -> Array:
    """Return whether each of ``samples`` is too near to a found beat to be another beat."""
    period = typical_period((found if len(found) > 2 else known) / sfreq)
    distances = np.abs(offsets_from_nearest(samples, found)) / sfreq
    is_among = (samples > found[0]) & (samples < found[-1]) & (distances < period)
    return is_among | (distances < max(REFRACTORY_PERIOD, _SAME_BEAT_CYCLES * period))


def _next_excerpts(known: Array, is_open: Array, sfreq: float) -> list[slice]:
    """Return the next span of open samples to search in each gap between the known beats."""
    is_covered = np.zeros(len(is_open) + 1, int)
    reaches = _COVERED_CYCLES * local_periods(known, known, sfreq)
    for edges, step in ((known - reaches, 1), (known + reaches + 1, -1)):
        np.add.at(is_covered, np.clip(edges.astype(int), 0, len(is_open)), step)
    is_covered = np.cumsum(is_covered)[:-1] > 0

    pieces = true_spans(is_open & ~is_covered)
    pieces = pieces[np.diff(pieces)[:, 0] > _MIN_GAP_CYCLES * typical_period(known / sfreq) * sfreq]
    # Pieces between the same two beats, such as epochs, make one gap.
    next_beats = np.searchsorted(known, pieces[:, 0])
    spans = []
    for next_beat in np.unique(next_beats):
        start, stop = pieces[next_beats == next_beat].ravel()[[0, -1]].tolist()
        length = math.ceil((stop - start) / math.ceil((stop - start) / (_MAX_EXCERPT * sfreq)))
        is_before_all = next_beat == 0 and len(known) > 0  # then work backwards from the first
        spans.append(slice(stop - length, stop) if is_before_all else slice(start, start + length))
    return spans
