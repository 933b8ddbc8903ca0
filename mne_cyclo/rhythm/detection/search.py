"""The search for a waveform of unknown shape that repeats at a heart rate.

This file runs steps 2 to 6 of beat detection on prewhitened signals. The template is learned by
matching and averaging in turn, as in the adaptive filter of Woody (1967).
"""

from itertools import islice

from ..._typing import Array
from .initial_template import initial_template_samples
from .matched_filter import MatchedFilter
from .peak_train import EMPTY_TRAIN, PeakTrain, drop_chance_stretches, pick_peak_train
from .refinement import refine_beat_times
from .validation import (
    has_cardiac_intervals,
    held_out_margin,
    is_strictly_periodic,
    split_in_halves,
)

#: The rounds of matching and averaging that improve an initial template. Empirical.
_N_TRAINING_ROUNDS = 2
#: A held-out margin above this many SDs ends the search for a better template. Empirical.
_SUFFICIENT_MARGIN = 2.0
#: The margin in SDs of a clear rhythm, which bursts of noise do not reach. Empirical.
_CLEAR_MARGIN = 1.3


def search_for_beats(matched_filter: MatchedFilter) -> PeakTrain:
    """Return the beats in prewhitened signals, or none if no waveform repeats beyond chance."""
    sfreq = matched_filter.sfreq
    train = strongest_rhythm(matched_filter)
    if is_strictly_periodic(train.samples / sfreq):
        # A scanner or a stimulus may repeat at a heart rate. Prefer a heart in the residual.
        other = strongest_rhythm(matched_filter.without_beats(train.samples))
        if len(other) and not is_strictly_periodic(other.samples / sfreq):
            return other
    return train


def detect_with_template(template: Array, matched_filter: MatchedFilter) -> PeakTrain:
    """Return the beats of a valid template in the whole signal.

    The first train gives a new template. It also gives the local height and period for a second
    train, which gives them for the third and last.
    """
    train = pick_peak_train(matched_filter.match(template), matched_filter)
    if len(train) < 3:
        return EMPTY_TRAIN
    train = drop_chance_stretches(train)
    if len(train) >= 3:
        template = matched_filter.template(train.samples)
    output = matched_filter.match(template)
    for _ in range(2):
        train = pick_peak_train(output, matched_filter, previous=train)
    return drop_chance_stretches(train)


def strongest_rhythm(matched_filter: MatchedFilter, only_clear: bool = False) -> PeakTrain:
    """Return the refined beats of the best template, if they pass validation.

    With ``only_clear``, the search is quick and accepts only a wide margin over chance. That suits
    a caller who searches many excerpts, each of which is a chance to be wrong.
    """
    template = _best_valid_template(matched_filter, only_clear)
    if template is None:
        return EMPTY_TRAIN
    train = detect_with_template(template, matched_filter)
    if len(train) < 3 or not has_cardiac_intervals(train, matched_filter.good):
        return EMPTY_TRAIN
    return PeakTrain(refine_beat_times(matched_filter, train.samples), train.heights)


def _best_valid_template(matched_filter: MatchedFilter, only_clear: bool) -> Array | None:
    """Return the template with the largest held-out margin, or None if no margin is positive."""
    halves = split_in_halves(matched_filter)
    if halves is None:
        return None
    training, held_out = halves
    best_template = None
    best_margin = _CLEAR_MARGIN if only_clear else 0.0
    starts = initial_template_samples(training.z, training.good, training.sfreq)
    for samples in islice(starts, 1 if only_clear else None):
        template = _train_template(training.template(samples), training)
        margin = held_out_margin(template, held_out)
        if margin > best_margin:
            best_template = template
            best_margin = margin
        if margin > _SUFFICIENT_MARGIN:
            break
    return best_template


def _train_template(template: Array, training: MatchedFilter) -> Array:
    """Improve a template by picking its peak train and averaging the beats, in turn."""
    for _ in range(_N_TRAINING_ROUNDS):
        train = pick_peak_train(training.match(template), training)
        if len(train) < 2:
            break
        template = training.template(train.samples)
    return template
