"""The search for the hearts in some sensors. Each is sought in what those before it leave."""

from collections.abc import Iterator

import numpy as np

from ..._log import logger
from ...containers.recording import Recording
from ...containers.timeline import DecimatedData
from ...rhythm.beats import Beats, describe_beats
from ...rhythm.detection.ecg import ECG_RATE
from ...rhythm.detection.matched_filter import MatchedFilter
from ...rhythm.detection.peak_train import PeakTrain
from ...rhythm.detection.prewhitening import ECG_BAND, EEG_BAND
from ...rhythm.detection.search import search_for_beats
from ...rhythm.from_sensors import (
    as_marked_beats,
    coverage,
    rhythms_of_components,
    single_components,
)
from .model import Hearts

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The bands in Hz in which an unknown heart is sought, in order.
_SEARCH_BANDS = (ECG_BAND, (10.0, 50.0), EEG_BAND)
#: Two hearts are told apart if period times QRS duration differs by this factor. It was 1.9 or more
#: between mother and foetus in four real recordings.
_MIN_ADULT_RATIO = 1.4
#: A heart is clear if at most this share of its beats is doubtful, and if its beats follow each
#: other through at least the second share of the good data.
_MAX_DOUBTFUL_SHARE = 0.2
_MIN_CLEAR_COVERAGE = 0.75


def find_hearts(
    recording: Recording, known: list[Beats], max_hearts: int, *, adult_first: bool
) -> tuple[list[Beats], list[str]]:
    """Return the ``known`` beats and those of other hearts, and the doubts about the latter.

    The hearts that are found are ordered from adult to foetus, or else by falling power.
    """
    hearts = Hearts(recording)
    for beats in known:
        hearts.add_times(beats.times)
    while len(hearts.trains) < max_hearts:
        if not any(hearts.add_if_new(candidate) for candidate in _candidates(hearts, recording)):
            break

    powers = np.array([np.sum(waveform**2) for waveform in hearts.waveforms])
    scores = hearts.adult_scores() if adult_first else powers
    order = [index for index in np.argsort(-scores) if index >= len(known)]
    trains = list(known)
    warnings = []
    for index in order:
        beats = as_marked_beats(hearts.trains[index], hearts.alone(index), recording)
        logger.info(describe_beats(beats))
        covered = coverage(hearts.trains[index], hearts.timeline)
        if beats.doubtful.mean() > _MAX_DOUBTFUL_SHARE or covered < _MIN_CLEAR_COVERAGE:
            warnings.append(
                f"The heart of source {len(trains)} is faint: its beats span {covered:.0%} of the "
                f"data, and {beats.doubtful.sum()} of {len(beats)} are doubtful. Plot the source "
                "with its beats, and mark noisy stretches as BAD_."
            )
        trains.append(beats)
    is_told_by_age = adult_first and not known and len(order) > 1
    if is_told_by_age and scores[order[0]] - scores[order[1]] < np.log(_MIN_ADULT_RATIO):
        warnings.append(
            f"The hearts of sources 0 and 1, at {trains[0].rate:.0f} and {trains[1].rate:.0f} a "
            "minute, cannot be told apart as adult and foetus by rate and QRS duration. Check "
            "their order against the mother's pulse."
        )
    return trains, warnings


def _candidates(hearts: Hearts, recording: Recording) -> Iterator[PeakTrain]:
    """Yield the rhythms in all of the residual together, and then those in single components."""
    residual = hearts.alone()
    for band in _SEARCH_BANDS:
        yield search_for_beats(MatchedFilter.from_channels(residual, band))
    for component in single_components(residual):
        yield search_for_beats(MatchedFilter.from_channels(component, ECG_BAND))
    # With many leads, a spatial filter can reveal a heart that the residual does not. The leads are
    # taken as for a single heart, so that no rhythm which that search sees is missed here.
    leads = DecimatedData.load(recording, ECG_RATE)
    for train in rhythms_of_components(leads):
        samples = hearts.timeline.to_samples(*leads.timeline.to_times(train.samples))
        yield PeakTrain(samples, train.heights)
