"""Finding the beats in an excerpt that no template fits yet. This serves ``following.py``.

Three ways are tried in turn: a template is learned from what resembles the neighbouring beats; a
template is sought with no guess; or single beats are taken for their resemblance alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._physiology import LONGEST_INTERVAL, REFRACTORY_PERIOD
from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.subsampling import subsample
from ..intervals import offsets_from_nearest, typical_period
from .concordance import MAX_MARK_DELAY, SAME_SOURCE_SIMILARITY, concordance, waveform_delay
from .marks import align_marks
from .matched_filter import MatchedFilter
from .peak_train import (
    CHANCE_HEIGHT,
    EMPTY_TRAIN,
    PeakTrain,
    drop_chance_stretches,
    pick_peak_train,
)
from .prewhitening import prewhiten
from .refinement import refine_beat_times, shift_to_mean_peak
from .search import strongest_rhythm
from .validation import has_cardiac_intervals, height_over_chance

# All constants of this module are empirical.
#: An excerpt has this many seconds of context on both sides.
_CONTEXT = 0.3
#: The least good data, in seconds, that is prewhitened by itself and searched with no guess.
_MIN_SEARCH_DURATION = 7.0
#: The number of known beats next to an excerpt whose mean is the guess for it.
_N_NEIGHBOURS = 12
#: A concordance of 1 counts as a height of this many SDs when the guesses are picked.
_CONCORDANCE_HEIGHT = 8.0
#: A beat with this concordance is accepted even if there are too few to learn a template from.
_CONVINCING_CONCORDANCE = 0.6
#: A guess within this many seconds of an unclear beat confirms it.
_CONFIRMING_DELAY = 0.012
#: The fewest beats from which a template is learned, and the rounds in which it is improved.
_MIN_LEARNED_BEATS = 6
_N_ROUNDS = 2
#: A new template must lead over chance by this multiple of the lead of the old one.
_MIN_IMPROVEMENT = 1.2
#: R peaks are verified against the mean of at most this many. One that is not confirmed keeps this
#: share of its height.
_MAX_AVERAGED_BEATS = 200
_UNCONFIRMED_SHARE = 0.3


@dataclass(frozen=True)
class BeatKind:
    """What differs between R peaks and pulse artifacts. Frequencies are in Hz.

    Attributes
    ----------
    whitened_band : tuple of float
        The band of the matched filter.
    marked_band : tuple of float
        A beat is marked where the mean beat has most power in this band.
    compared_bands : tuple of float
        The edges of the bands in which single beats are compared with their neighbours.
    is_ecg : bool
        Whether the beats have an R peak, which marks the same moment in any waveform.
    """

    whitened_band: tuple[float, float]
    marked_band: tuple[float, float]
    compared_bands: tuple[float, ...]
    is_ecg: bool


@dataclass(frozen=True)
class ExcerptSearch:
    """The search for beats in excerpts of one recording. ``follow_changes`` lists its fields."""

    decimated: DecimatedData
    matched_filter: MatchedFilter
    kind: BeatKind
    is_heart: Callable[[PeakTrain], bool] | None

    def beats_in(self, span: slice, known: PeakTrain, unclear: PeakTrain) -> PeakTrain:
        """Return the beats in a span, or none unless they improve on its ``unclear`` beats."""
        excerpt, origin = self._excerpt(span)
        if not excerpt.z.any():
            return EMPTY_TRAIN
        after = np.searchsorted(known.samples, span.start)
        sides = [known[max(0, after - _N_NEIGHBOURS) : after], known[after : after + _N_NEIGHBOURS]]
        sides = [side for side in sides if len(side)]
        guesses = self._guess(excerpt, span, origin, sides)

        def learn_from(start: PeakTrain) -> PeakTrain:
            if len(start) < _MIN_LEARNED_BEATS:
                return EMPTY_TRAIN
            learned = _learn_template(excerpt, start.samples).shifted(origin)
            return self._accepted(learned, span, sides, unclear)

        found = learn_from(guesses)
        if not len(found) and excerpt.good.sum() >= _MIN_SEARCH_DURATION * excerpt.sfreq:
            found = learn_from(strongest_rhythm(excerpt, only_clear=True))
        if len(found):
            return found
        guesses = guesses[guesses.heights > _CONVINCING_CONCORDANCE * _CONCORDANCE_HEIGHT]
        guesses = guesses.shifted(origin)
        if len(unclear):  # where both agree, the matched filter has the better time
            offsets = offsets_from_nearest(guesses.samples, unclear.samples)
            guesses = guesses[np.abs(offsets) > _CONFIRMING_DELAY * excerpt.sfreq]
        scale = max([np.median(side.heights) for side in sides], default=0) / _CONCORDANCE_HEIGHT
        return PeakTrain(guesses.samples, guesses.heights * scale)

    def aligned(self, train: PeakTrain) -> PeakTrain:
        """Return a train of one template whose marks do not step at a turn of the head."""
        if self.kind.is_ecg or not len(train):
            return train
        return align_marks(train, self.matched_filter.z, self.decimated, self.kind.whitened_band)

    def verified(self, train: PeakTrain) -> PeakTrain:
        """Pick R peaks again by their concordance with the mean beat, and correct a train by them.

        A whitened QRS complex is one sharp spike, which a burst of noise matches as well as a beat.
        """
        if not self.kind.is_ecg or len(train) < _MIN_LEARNED_BEATS:
            return train
        whole = self.matched_filter
        context = round(_CONTEXT * whole.sfreq)
        span = slice(int(train.samples[0]) - context, int(train.samples[-1]) + context)
        known = subsample(train.samples, _MAX_AVERAGED_BEATS)
        values = concordance(self.decimated, self.kind.compared_bands, known, span)
        at_beats = values[np.rint(train.samples).astype(int) - span.start]
        # Squaring separates the beats from the waves between them, which look a little alike.
        output = (np.maximum(values, 0) / max(np.median(at_beats), 1e-9)) ** 2
        previous = PeakTrain(train.samples - span.start, np.full(len(train), _CONCORDANCE_HEIGHT))
        picked = pick_peak_train(_CONCORDANCE_HEIGHT * output, whole.cropped(span), previous)
        picked = picked.shifted(span.start)
        if not len(picked):
            return train
        shares = np.minimum(picked.heights / _CONCORDANCE_HEIGHT, 1)

        offsets = offsets_from_nearest(picked.samples, train.samples)
        is_new = np.abs(offsets) > _CONFIRMING_DELAY * whole.sfreq
        is_new &= whole.good[np.rint(picked.samples).astype(int)]
        heights = np.median(train.heights) * shares
        new = PeakTrain(picked.samples, heights)[is_new & (shares > _CONVINCING_CONCORDANCE**2)]
        is_confirmed = np.abs(offsets_from_nearest(train.samples, picked.samples))
        is_confirmed = is_confirmed <= _CONFIRMING_DELAY * whole.sfreq
        old = PeakTrain(
            train.samples, train.heights * np.where(is_confirmed, 1, _UNCONFIRMED_SHARE)
        )
        if len(new):
            distances = np.abs(offsets_from_nearest(old.samples, new.samples))
            old = old[is_confirmed | (distances > REFRACTORY_PERIOD * whole.sfreq)]
        return old.merged(new)

    def resembles(self, sample: float, known: Array) -> bool:
        """Return whether a pulse artifact is convincingly like the known beats around it."""
        first = max(0, int(np.searchsorted(known, sample)) - _N_NEIGHBOURS // 2)
        span = slice(round(sample), round(sample) + 1)
        neighbours = known[first : first + _N_NEIGHBOURS]
        (value,) = concordance(self.decimated, self.kind.compared_bands, neighbours, span)
        return bool(value > _CONVINCING_CONCORDANCE)

    def _excerpt(self, span: slice) -> tuple[MatchedFilter, int]:
        """Return a span's matched filter, masked at both ends, and the sample where it begins."""
        whole = self.matched_filter
        context = round(_CONTEXT * whole.sfreq)
        padding = round(LONGEST_INTERVAL * whole.sfreq)
        wider = slice(span.start - context, span.stop + context)

        def cut(x: Array) -> Array:
            return np.pad(x[..., wider], [(0, 0)] * (x.ndim - 1) + [(padding, padding)])

        good = cut(whole.good)
        if good.sum() < _MIN_SEARCH_DURATION * whole.sfreq:
            z, visibility = cut(whole.z), cut(whole.visibility)
        else:
            # The whitening of the whole recording has damped whatever was strong elsewhere.
            x = cut(self.decimated.data)
            z, visibility = prewhiten(x, good, whole.sfreq, self.kind.whitened_band)
        return MatchedFilter(z, good, whole.sfreq, visibility), wider.start - padding

    def _guess(
        self, excerpt: MatchedFilter, span: slice, origin: int, sides: list[PeakTrain]
    ) -> PeakTrain:
        """Return the train, in an excerpt's samples, that most resembles the beats on a side."""
        context = round(_CONTEXT * excerpt.sfreq)
        wider = slice(span.start - context, span.stop + context)
        output = np.zeros(len(excerpt.good))
        inside = output[wider.start - origin : wider.stop - origin]
        for side in sides:
            values = concordance(self.decimated, self.kind.compared_bands, side.samples, wider)
            np.maximum(inside, _CONCORDANCE_HEIGHT * values, out=inside)
        train = pick_peak_train(output, excerpt).within(
            slice(span.start - origin, span.stop - origin)
        )
        return train[excerpt.good[np.rint(train.samples).astype(int)]]

    def _accepted(
        self, learned: PeakTrain, span: slice, sides: list[PeakTrain], unclear: PeakTrain
    ) -> PeakTrain:
        """Return a new template's beats, marked like their neighbours, if they are a heart's."""
        good = self.matched_filter.good
        if height_over_chance(learned) <= 0 or not has_cardiac_intervals(learned, good):
            return EMPTY_TRAIN
        marked = shift_to_mean_peak(self.aligned(learned), self.decimated, self.kind.marked_band)
        is_familiar = False
        if sides and not self.kind.is_ecg:
            band = self.kind.whitened_band
            comparisons = [
                waveform_delay(self.decimated, band, side.samples, marked.samples, MAX_MARK_DELAY)
                for side in sides
            ]
            delay, similarity = max(comparisons, key=lambda comparison: comparison[1])
            marked = marked.shifted(delay)
            is_familiar = similarity > SAME_SOURCE_SIMILARITY
        found = self.verified(marked).within(span)
        if _lead(found) <= _MIN_IMPROVEMENT * _lead(unclear):
            return EMPTY_TRAIN
        if is_familiar or self.is_heart is None or self.is_heart(marked):
            return found
        return EMPTY_TRAIN


def _lead(train: PeakTrain) -> float:
    """Return the summed height of a train over chance, in SDs."""
    return float(np.maximum(train.heights - CHANCE_HEIGHT, 0).sum())


def _learn_template(excerpt: MatchedFilter, samples: Array) -> PeakTrain:
    """Improve guessed beats by matching and averaging, and return them with held-out heights.

    A template of a few beats would match those beats whatever they were. So the even beats are
    matched with the mean of the odd ones, and the odd ones with that of the even ones.
    """
    train = EMPTY_TRAIN
    for _ in range(_N_ROUNDS):
        period = typical_period(samples / excerpt.sfreq)
        even, odd = (
            excerpt.match(excerpt.template(samples[first::2], centre=False, period=period))
            for first in (0, 1)
        )
        nearest = np.searchsorted((samples[1:] + samples[:-1]) / 2, np.arange(len(even)))
        output = np.where(nearest % 2, even, odd)
        train = drop_chance_stretches(pick_peak_train(output, excerpt, previous=train))
        samples = train.samples
        if len(train) < _MIN_LEARNED_BEATS:
            return EMPTY_TRAIN
    return PeakTrain(refine_beat_times(excerpt, samples), train.heights)
