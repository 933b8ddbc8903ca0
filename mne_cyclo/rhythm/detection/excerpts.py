"""Finding the beats in an excerpt that no template fits yet. This serves ``following.py``.

Three ways are tried in turn: a template is learned from what resembles the neighbouring beats; a
template is sought with no guess; or single beats are taken for their resemblance alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._physiology import LONGEST_INTERVAL
from ..._typing import Array
from ...containers.timeline import DecimatedData
from ..intervals import offsets_from_nearest, typical_period
from .concordance import CONVINCING_CONCORDANCE, N_NEIGHBOURS, concordance
from .matched_filter import MatchedFilter
from .peak_train import (
    CHANCE_HEIGHT,
    EMPTY_TRAIN,
    PeakTrain,
    drop_chance_stretches,
    pick_peak_train,
)
from .prewhitening import prewhiten
from .refinement import refine_beat_times
from .search import strongest_rhythm
from .validation import has_cardiac_intervals, height_over_chance

# All constants of this module are empirical.
#: An excerpt has this many seconds of context on both sides.
CONTEXT = 0.3
#: The least good data, in seconds, that is prewhitened by itself and searched with no guess.
_MIN_SEARCH_DURATION = 7.0
#: A concordance of 1 counts as a height of this many SDs when the guesses are picked.
CONCORDANCE_HEIGHT = 8.0
#: A guess within this many seconds of an unclear beat confirms it.
CONFIRMING_DELAY = 0.012
#: The fewest beats from which a template is learned, and the rounds in which it is improved.
MIN_LEARNED_BEATS = 6
_N_ROUNDS = 2
#: A new template must lead over chance by this multiple of the lead of the old one.
_MIN_IMPROVEMENT = 1.2


@dataclass(frozen=True)
class ExcerptSearch(ABC):
    """The search for beats in excerpts of one recording.

    ``ecg.py`` and ``eeg.py`` each supply what is particular to their kind of beat.

    Attributes
    ----------
    decimated : DecimatedData
        The channels.
    matched_filter : MatchedFilter
        The same channels, prewhitened.
    """

    decimated: DecimatedData
    matched_filter: MatchedFilter

    #: The band of the matched filter, in Hz.
    whitened_band: ClassVar[tuple[float, float]]
    #: The edges of the bands in which single beats are compared with their neighbours, in Hz.
    compared_bands: ClassVar[tuple[float, ...]]

    @abstractmethod
    def corrected(self, train: PeakTrain) -> PeakTrain:
        """Return the beats of one template, without the errors that its matched filter makes."""

    @abstractmethod
    def adopted(
        self, learned: PeakTrain, sides: list[PeakTrain], improves: Callable[[PeakTrain], bool]
    ) -> PeakTrain:
        """Return a new template's beats, marked like the known ones on both ``sides``.

        Return none unless they are a heart's, and ``improves`` holds for them.
        """

    @abstractmethod
    def is_confirmed(self, sample: float, known: Array) -> bool:
        """Return whether a faint beat that splits a cycle of the known beats is a true one."""

    def beats_in(self, span: slice, known: PeakTrain, unclear: PeakTrain) -> PeakTrain:
        """Return the beats in a span, or none unless they improve on its ``unclear`` beats."""
        excerpt, origin = self._excerpt(span)
        if not excerpt.z.any():
            return EMPTY_TRAIN
        after = np.searchsorted(known.samples, span.start)
        sides = [known[max(0, after - N_NEIGHBOURS) : after], known[after : after + N_NEIGHBOURS]]
        sides = [side for side in sides if len(side)]
        guesses = self._guess(excerpt, span, origin, sides)

        def learn_from(start: PeakTrain) -> PeakTrain:
            if len(start) < MIN_LEARNED_BEATS:
                return EMPTY_TRAIN
            learned = _learn_template(excerpt, start.samples).shifted(origin)
            return self._accepted(learned, span, sides, unclear)

        found = learn_from(guesses)
        if not len(found) and excerpt.good.sum() >= _MIN_SEARCH_DURATION * excerpt.sfreq:
            found = learn_from(strongest_rhythm(excerpt, only_clear=True))
        if len(found):
            return found
        guesses = guesses[guesses.heights > CONVINCING_CONCORDANCE * CONCORDANCE_HEIGHT]
        guesses = guesses.shifted(origin)
        if len(unclear):  # where both agree, the matched filter has the better time
            offsets = offsets_from_nearest(guesses.samples, unclear.samples)
            guesses = guesses[np.abs(offsets) > CONFIRMING_DELAY * excerpt.sfreq]
        scale = max([np.median(side.heights) for side in sides], default=0) / CONCORDANCE_HEIGHT
        return PeakTrain(guesses.samples, guesses.heights * scale)

    def _excerpt(self, span: slice) -> tuple[MatchedFilter, int]:
        """Return a span's matched filter, masked at both ends, and the sample where it begins."""
        whole = self.matched_filter
        context = round(CONTEXT * whole.sfreq)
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
            z, visibility = prewhiten(x, good, whole.sfreq, self.whitened_band)
        return MatchedFilter(z, good, whole.sfreq, visibility), wider.start - padding

    def _guess(
        self, excerpt: MatchedFilter, span: slice, origin: int, sides: list[PeakTrain]
    ) -> PeakTrain:
        """Return the train, in an excerpt's samples, that most resembles the beats on a side."""
        context = round(CONTEXT * excerpt.sfreq)
        wider = slice(span.start - context, span.stop + context)
        output = np.zeros(len(excerpt.good))
        inside = output[wider.start - origin : wider.stop - origin]
        for side in sides:
            values = concordance(self.decimated, self.compared_bands, side.samples, wider)
            np.maximum(inside, CONCORDANCE_HEIGHT * values, out=inside)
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
        least = _MIN_IMPROVEMENT * _lead(unclear)
        adopted = self.adopted(learned, sides, lambda train: _lead(train.within(span)) > least)
        return adopted.within(span)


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
        if len(train) < MIN_LEARNED_BEATS:
            return EMPTY_TRAIN
    return PeakTrain(refine_beat_times(excerpt, samples), train.heights)
