"""The search for the hearts in some sensors. Each is sought in what those before it leave."""

from collections.abc import Iterator
from typing import NamedTuple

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
    LONGEST_BRIDGE,
    as_marked_beats,
    rhythms_of_components,
    single_components,
)
from .faint_foetus import spike_trains
from .model import Hearts
from .naming import MATERNAL, Rhythm, is_heart, name_hearts

# The values below were chosen by judgement, and checked on simulated and real abdominal ECG.

#: The bands in Hz in which an unknown heart is sought, in order.
_SEARCH_BANDS = (ECG_BAND, (10.0, 50.0), EEG_BAND)
#: While a heart is missing or unclear, up to this many rhythms beyond those asked for are sought.
_MAX_SPARE_RHYTHMS = 2


class FoundHearts(NamedTuple):
    """The beats and the label of each heart, and the doubts about them."""

    beats: list[Beats]
    labels: list[str]
    warnings: list[str]


def find_hearts(
    recording: Recording, known: list[Beats], max_hearts: int, *, adult_first: bool
) -> FoundHearts:
    """Return the ``known`` beats and those of other hearts.

    The hearts that are found are ordered from adult to foetus, or else by falling power.
    """
    hearts = Hearts(recording)
    for beats in known:
        hearts.add_times(beats.times)
    rhythms, found = _search(hearts, recording, max_hearts)
    chosen = [*range(len(known)), *found]
    labels = dict(zip(chosen, name_hearts([rhythms[index] for index in chosen]), strict=True))
    if adult_first:
        found.sort(key=lambda index: (labels[index] != MATERNAL, -rhythms[index].adult_score))
    else:
        found.sort(key=lambda index: -rhythms[index].power)

    result = FoundHearts(list(known), [labels[index] for index in range(len(known))], [])
    for index in found:
        beats = as_marked_beats(hearts.trains[index], hearts.alone(index), recording)
        source, rhythm = len(result.beats), rhythms[index]
        logger.info(f"Source {source} ({labels[index]}): {describe_beats(beats)}")
        if not rhythm.is_clear:
            result.warnings.append(
                f"The heart of source {source} is faint or irregular: its beats span "
                f"{rhythm.coverage:.0%} of the data, are regular for {rhythm.regularity:.0%} of "
                f"the time, and {beats.doubtful.sum()} of {len(beats)} are doubtful. Plot the "
                "source with its beats, and mark noisy stretches as BAD_."
            )
        result.beats.append(beats)
        result.labels.append(labels[index])
    if len(chosen) > 1 and MATERNAL not in result.labels:
        first, second = result.beats[:2]
        result.warnings.append(
            f"The hearts of sources 0 and 1, at {first.rate:.0f} and {second.rate:.0f} a minute, "
            "cannot be told apart as adult and foetus by rate, QRS duration and size. Check them "
            "against the mother's pulse."
        )
    return result


def _search(
    hearts: Hearts, recording: Recording, max_hearts: int
) -> tuple[list[Rhythm], list[int]]:
    """Add rhythms to ``hearts``. Return them all, and the indices of the best new hearts.

    A rhythm that is no heart stays subtracted, since it may hide one.
    """
    n_known = len(hearts.trains)
    n_wanted = max_hearts - n_known
    while True:
        rhythms = [hearts.describe(index) for index in range(len(hearts.trains))]
        found = [i for i in range(n_known, len(rhythms)) if is_heart(rhythms[i], rhythms)]
        sure = [i for i in found if rhythms[i].is_clear and not rhythms[i].is_like_artifact]
        labels = name_hearts([rhythms[i] for i in [*range(n_known), *sure]])
        is_complete = len(sure) >= n_wanted and MATERNAL in labels
        if is_complete or len(rhythms) >= max_hearts + _MAX_SPARE_RHYTHMS:
            break
        if not any(hearts.add_if_new(candidate) for candidate in _candidates(hearts, recording)):
            break
    # The highest stays even if it is not clear, since a mother's heart may be irregular.
    found.sort(key=lambda i: (rhythms[i].is_like_artifact, -rhythms[i].height))
    sure.sort(key=lambda i: (rhythms[i].is_broad, -rhythms[i].height))
    ranked = list(dict.fromkeys([*found[:1], *sure, *found]))
    return rhythms, ranked[:n_wanted]


def _candidates(hearts: Hearts, recording: Recording) -> Iterator[PeakTrain]:
    """Yield the rhythms in all of the residual, then in single components, and last in spikes."""
    residual = hearts.alone()
    for band in _SEARCH_BANDS:
        yield search_for_beats(MatchedFilter.from_channels(residual, band))
    for component in single_components(residual):
        yield search_for_beats(MatchedFilter.from_channels(component, ECG_BAND))
    # With many leads, a spatial filter can reveal a heart that the residual does not. The leads are
    # taken as for a single heart, so that no rhythm which that search sees is missed here.
    leads = DecimatedData.load(recording.bridged(LONGEST_BRIDGE), ECG_RATE)
    for train in rhythms_of_components(leads):
        samples = hearts.timeline.to_samples(*leads.timeline.to_times(train.samples))
        yield PeakTrain(samples, train.heights)
    if hearts.trains:
        yield from spike_trains(residual, hearts.is_missing)
