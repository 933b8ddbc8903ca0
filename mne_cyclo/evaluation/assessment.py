"""How well a cleaning went, measured once: the shell, the report and a study all render this."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._log import log_level
from .._threads import for_each, loop_threads
from .._typing import Array
from ..bcg.base import Cleaner
from ..containers import wrap_raw
from ..metrics.conditions import EventsLike, are_names, condition_times, pooled_times
from ..metrics.cycles import cycles_of
from ..metrics.excerpt import excerpt_of_cleaning
from ..metrics.picked_eeg import PickedEEG
from ..metrics.probing import Probe, ProbeResult, ScannerProbe
from ..metrics.refitting import RefittingCleaner
from ..metrics.response import ResponsePeak
from ..metrics.scanner import PickedScan
from ..metrics.scanner_steps import cleaner_to_probe
from ..metrics.suppression import locked_power_outside
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from ..rhythm.beats import Beats
from .cautions import phase_cautions, rhythm_cautions, score_cautions, unrepeated_cautions
from .gradient import (
    describe_residue,
    gradient_summary,
    is_from_scanner,
    locked_event_notes,
    residue_cautions,
)
from .scores import Scorer, preservation_scores
from .stimuli import describe_fitted_events, event_cautions, fitted_events, response_spans
from .table import UNCLEANED, Scores
from .text import change_summary, describe_response_kept, spans_summary, summary

#: The number of bootstrap resamples, which is the default of ``compare``.
N_RESAMPLES = 500
#: The seed is fixed, so that the same data always give the same scores.
_SEED = 0
#: About so many seconds of a scanner's recording are probed. Chosen by judgement: they hold over a
#: hundred trials, and the probe of a long recording then takes less time than its cleaning.
_PROBED_DURATION = 180.0


@dataclass(frozen=True)
class Assessment:
    """A cleaning with its scores, and all that is to be said of it.

    Attributes
    ----------
    cleaning : Cleaning
        The recording at each step, and the fitted steps.
    cleaner : Cleaner
        Its pulse cleaner.
    before, after : PickedEEG
        The cleaned channels, before and after the removal of the pulse artifact.
    scores : dict
        The scores before and after it, in that order.
    probed : ProbeResult | None
        The result of the probe, or None if there was none.
    scan : PickedScan | None
        The same channels at every step, or None if no gradient artifact was removed.
    conditions : dict
        The times in seconds of each kind of stimulus whose response is to be shown.
    peak : ResponsePeak
        Where that response peaks.
    summary : list of str
        Sentences on what was found, removed and kept.
    cautions : list of str
        What the scores give reason to doubt.
    locked_notes : list of str
        Sentences on the events for which the response kept does not hold.
    """

    cleaning: Cleaning
    cleaner: Cleaner
    before: PickedEEG
    after: PickedEEG
    scores: dict[str, Scores]
    probed: ProbeResult | None
    scan: PickedScan | None
    conditions: dict[str, Array]
    peak: ResponsePeak
    summary: list[str]
    cautions: list[str]
    locked_notes: list[str]

    @property
    def warnings(self) -> list[str]:
        """The warnings of the steps, and then the cautions."""
        return [*self.cleaning.warnings, *self.cautions]


def assess(
    cleaning: Cleaning,
    events: EventsLike | None,
    peak: ResponsePeak,
    *,
    probe: bool,
    n_resamples: int = N_RESAMPLES,
) -> Assessment:
    """Score a cleaning. With ``probe``, clean it again to measure what it preserves."""
    cleaner, remover = pulse_cleaner(cleaning), cleaning.gradient
    before = PickedEEG(wrap_raw(cleaning.with_pulse, "A report"), picks=cleaner.ch_names_)
    after = before.with_data(cleaning.cleaned)
    beats = before.resolve_beats(cleaner.beats_)
    conditions = {} if events is None else condition_times(before.container, events)
    peak.check_conditions(before, conditions)  # before the slow part
    times = pooled_times(conditions) if conditions else None

    scan = None if remover is None else PickedScan.of(cleaning, before, after)
    with log_level("error"):
        probed = _probe(cleaning, before, n_resamples) if probe else _Probed()
        with loop_threads((remover or cleaner).n_jobs):
            _measure_ahead([before, after], beats, scan)
        scorer = Scorer(before, beats, n_resamples, _SEED)
        cleaned_scores = scorer.suppression(after)
        if probed.result is not None:
            cleaned_scores |= preservation_scores(probed.result)
        scores = {UNCLEANED: scorer.suppression(before), type(cleaner).__name__: cleaned_scores}
    locked_notes = locked_event_notes(remover, None if are_names(events) else times)

    sfreq = before.container.sfreq
    lines = gradient_summary(remover, cleaning.source.info["sfreq"], sfreq)
    lines += cleaning.corrections
    cautions = []
    if scan is not None:
        lines.append(describe_residue(scan.residue))
        cautions += residue_cautions(scan.residue)
    lines.append(
        f"{type(cleaner).__name__} on {len(before.ch_names)} channels, "
        f"{before.recording.duration:.0f} s at {sfreq:g} Hz."
    )
    if cleaner.artifact_found_:
        lines += [
            *summary(beats, scores),
            *change_summary(cleaner),
            *describe_fitted_events(cleaner),
        ]
    else:
        removed = "Nothing" if remover is None else "Only the gradient artifact"
        lines.append(f"{removed} was removed.")  # The cleaner's warning says why.
    lines += spans_summary(cleaner)
    if probed.result is not None:
        lines.append(
            " ".join([describe_response_kept(cleaned_scores), *probed.scope, *locked_notes])
        )
        # It matters only to a study of cardiac phase, and so does not put the run in doubt.
        lines += phase_cautions(probed.result.gain_by_phase)
    marker_events = () if cleaning.survey is None else cleaning.survey.marker_events
    fitted = fitted_events(cleaner, before.container)
    if cleaner.artifact_found_:
        cautions += event_cautions(before.container, beats, conditions, marker_events, fitted)
    # Responses that were meant to stay are locked to the beats too, but are no artifact.
    apart = locked_power_outside(after, beats, response_spans(fitted)) if fitted else None
    judged = cleaned_scores if apart is None else cleaned_scores | {"residual": apart}
    cautions += [*probed.cautions, *score_cautions(judged)]
    cautions += _removal_cautions(cleaning, before, cleaned_scores)
    return Assessment(
        cleaning=cleaning,
        cleaner=cleaner,
        before=before,
        after=after,
        scores=scores,
        probed=probed.result,
        scan=scan,
        conditions=conditions,
        peak=peak,
        summary=lines,
        cautions=cautions,
        locked_notes=locked_notes,
    )


def _measure_ahead(versions: list[PickedEEG], beats: Beats, scan: PickedScan | None) -> None:
    """Make the slow measures side by side. The scores and the figures then only look them up."""
    for_each(lambda eeg: (cycles_of(eeg, beats), eeg.power), versions)
    if scan is not None:
        for_each(partial(getattr, scan), ["residue", "spectra"])


def _removal_cautions(cleaning: Cleaning, before: PickedEEG, scores: Scores) -> list[str]:
    """Return the doubts about what was removed at the beats, which the probe cannot raise."""
    cleaner = pulse_cleaner(cleaning)
    cautions = []
    if getattr(cleaner, "references", None) is None:  # References take out movements too.
        cautions += unrepeated_cautions(scores)
    if not is_from_scanner(cleaning):
        cautions += rhythm_cautions(scores, before, cleaner.beats_)
    return cautions


class _Probed(NamedTuple):
    """The result of the probe, sentences on what it covers, and why there is none."""

    result: ProbeResult | None = None
    scope: Sequence[str] = ()
    cautions: Sequence[str] = ()


def _probe(cleaning: Cleaning, before: PickedEEG, n_resamples: int) -> _Probed:
    """Pass a known signal through all steps that have changed the recording."""
    cleaner = pulse_cleaner(cleaning)
    is_resampled = cleaning.source.info["sfreq"] != before.container.sfreq
    if cleaning.gradient is not None or is_resampled:
        try:
            return _probe_all_steps(cleaning, n_resamples)
        except ValueError as error:  # such as too little good data in the part that is probed
            return _Probed(cautions=[f"The response kept could not be measured. {error}"])
    if not cleaner.artifact_found_:
        return _Probed()
    probe = Probe(before, None, np.random.default_rng(_SEED), cleaner.beats_)
    return _Probed(probe.measure(RefittingCleaner(cleaner_to_probe(cleaner), before), n_resamples))


def _probe_all_steps(cleaning: Cleaning, n_resamples: int) -> _Probed:
    excerpt = excerpt_of_cleaning(cleaning, _PROBED_DURATION)
    steps, cleaner = excerpt.steps, excerpt.cleaner
    eeg = excerpt.picked(pulse_cleaner(cleaning).ch_names_)
    beats = cleaner.beats if isinstance(cleaner.beats, Beats) else Beats([])
    probe = ScannerProbe(steps, eeg, None, np.random.default_rng(_SEED), beats)
    result = probe.measure_excerpt(excerpt, n_resamples)
    first_step = "resampling" if cleaning.gradient is None else "gradient removal"
    scope = [
        f"The response was added at random times, and passed through {first_step} and pulse "
        "removal."
    ]
    if steps.source is not cleaning.source:
        start, stop = excerpt.start + excerpt.repeated[[0, -1], [0, 1]]
        scope.append(
            f"For this, only the part from {start:.0f} to {stop:.0f} s was cleaned again, with "
            f"a model of the pulse from {eeg.recording.duration:.0f} s."
        )
    return _Probed(result, scope)
