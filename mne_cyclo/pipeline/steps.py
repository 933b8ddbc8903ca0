"""The one way from the scanner's recording to clean EEG. ``run_steps`` is the whole of it.

    survey -> gradient -> resample -> beats -> pulse -> Cleaning

A step that decides changes no data, and returns a frozen value. A step that subtracts is handed
that value, and searches for nothing. There are four decisions:

- Where the scans and volumes are: the remover's ``find_scans``, which gives a ``Survey``.
- Whether too much of the gradient artifact remains to go on: the check that ``on_gradient`` asks
  for, with which the pulse cleaner's ``find_beats`` begins.
- Where the beats are, and whether they are a heart's: ``find_beats``, which gives ``FoundBeats``.
- Whether both artifacts are estimated a second time: ``_needs_second_pass``, below.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._log import held_warnings, log_level, logger, warn
from .._threads import loop_threads
from .._typing import Array
from ..bcg.base import MIN_FIT_DURATION, Cleaner
from ..containers import RawContainer, wrap_raw
from ..containers.pieces import final_rate, resampled
from ..containers.timeline import DecimatedData
from ..dsp.filtering import bandpass
from ..dsp.subsampling import subsample
from ..gradient.findings import survey_warnings
from ..gradient.guard import on_gradient_after
from ..gradient.remover import GradientRemover
from ..gradient.survey import Survey, check_same_recording, survey_markers
from ..rhythm import FoundBeats
from ..rhythm.beats import BeatsLike
from .cleaning import Cleaning, removed_pulse

#: The gradient artifact is fitted again if the pulse that it took has more than this share of the
#: EEG's power. Below it, the final error grows by under 0.7 dB at a signal-to-error ratio of 10 dB.
_MAX_LEAK = 0.02
#: The two are compared in this band in Hz, which holds most of the pulse, in this many channels.
_PULSE_BAND = (1.0, 13.0)
_N_COMPARED_CHANNELS = 8


@dataclass(frozen=True)
class Steps:
    """The estimator and the settings of each step. None leaves a step out.

    A fitted ``pulse`` is applied as it is, and an unfitted one is fitted. ``marker`` and
    ``volumes`` serve if there is no ``gradient``. The other fields are as in ``ScannerCleaner``.
    """

    marker: str | ArrayLike | None
    volumes: ArrayLike | None
    gradient: GradientRemover | None
    resample: float | None
    on_gradient: str | None
    pulse: Cleaner | None


def run_steps(
    source: RawContainer, steps: Steps, survey: Survey | None, beats: BeatsLike | FoundBeats | None
) -> Cleaning:
    """Clean a recording. A ``survey`` or ``beats`` that are given replace those decisions."""
    sfreq = final_rate(source, steps.resample)
    # The warnings wait, since a second pass makes those of the first out of date.
    with held_warnings() as warnings:
        survey = _survey(source, steps, survey)
        remover, with_pulse = _subtract_gradient(source, steps.gradient, survey, sfreq)
        cleaner, cleaned, is_refitted = None, with_pulse, False

        if steps.pulse is not None:
            on_gradient = on_gradient_after(survey, steps.on_gradient, steps.pulse.on_gradient)
            pulse = copy(steps.pulse).set_params(on_gradient=on_gradient)  # A clone loses its fit.
            n_earlier = len(warnings)
            found = pulse.find_beats(with_pulse, beats=beats, survey=survey)
            of_the_check = warnings[n_earlier:]
            cleaner, cleaned = _subtract_pulse(with_pulse, pulse, found)

            if remover is not None and _needs_second_pass(remover, cleaner, with_pulse, cleaned):
                logger.info("Estimating the gradient artifact again, without the pulse artifact.")
                is_refitted = True
                artifact = _own_pulse_artifact(with_pulse, cleaned, pulse, found)
                del with_pulse, cleaned  # Each is as large as the result.
                warnings[:] = of_the_check  # The second pass gives the others again.
                with log_level("warning"):  # The log has said what each step does.
                    remover, with_pulse = _subtract_gradient(
                        source, remover, survey, sfreq, artifact
                    )
                    cleaner, cleaned = _subtract_pulse(with_pulse, pulse, found)

    for message in warnings:
        warn(message)
    return Cleaning(
        source=source.raw,
        with_pulse=with_pulse,
        cleaned=cleaned.copy() if cleaned is source.raw else cleaned,
        gradient=remover,
        cleaner=cleaner,
        is_refitted=is_refitted,
        survey=survey,
        warnings=tuple(warnings),
    )


def _survey(source: RawContainer, steps: Steps, given: Survey | None) -> Survey:
    """Decide where the scans are. If none is to be removed, only the markers are looked at."""
    if given is not None:
        check_same_recording(given, source, needs_scans=steps.gradient is not None)
        return given
    if steps.gradient is None:
        return survey_markers(source, steps.marker, steps.volumes)
    return steps.gradient.find_scans(source)


def _subtract_gradient(
    source: RawContainer,
    gradient: GradientRemover | None,
    survey: Survey,
    sfreq: float,
    hidden: Array | None = None,
) -> tuple[GradientRemover | None, BaseRaw]:
    """Return the fitted remover, if there is a scan to remove, and the recording at ``sfreq`` Hz.

    The remover resamples each piece as it is cleaned, so that the whole is never held at the
    scanner's rate. ``hidden`` is a pulse artifact that its model is not to see.
    """
    if gradient is not None and survey.scans:
        remover = clone(gradient)
        return remover, remover.fit_transform(source, survey=survey, resample=sfreq, pulse=hidden)
    for message in survey_warnings(survey):
        warn(message)
    if sfreq == source.sfreq:
        return None, source.loaded()
    with loop_threads(None if gradient is None else gradient.n_jobs):
        return None, resampled(source, sfreq).raw


def _subtract_pulse(raw: BaseRaw, pulse: Cleaner, found: FoundBeats) -> tuple[Cleaner, BaseRaw]:
    """Return the fitted cleaner, and the recording without the pulse artifact."""
    if pulse.__sklearn_is_fitted__():
        return pulse, pulse.transform(raw, beats=found)
    cleaner = clone(pulse)
    return cleaner, cleaner.fit_transform(raw, beats=found)


def _needs_second_pass(
    remover: GradientRemover, cleaner: Cleaner, with_pulse: BaseRaw, cleaned: BaseRaw
) -> bool:
    """Decide whether so much of the pulse went with the gradient artifact that it matters.

    Each artifact leaks into the estimate of the other, as far as that estimate follows the data.
    The second pass hides the pulse from the gradient's model, and then estimates the pulse again.
    """
    if not cleaner.artifact_found_:
        return False
    ch_names = [name for name in cleaner.ch_names_ if name not in cleaned.info["bads"]]
    before, after = (_pulse_band_power(raw, ch_names) for raw in (with_pulse, cleaned))
    return remover.pulse_taken_ * (before - after) > _MAX_LEAK * after


def _pulse_band_power(raw: BaseRaw, ch_names: list[str]) -> float:
    container = wrap_raw(raw, "Cleaning a recording")
    rows = subsample(container.rows(ch_names), _N_COMPARED_CHANNELS)
    decimated = DecimatedData.load(container.recording.select(rows))
    x = bandpass(decimated.data, decimated.timeline.sfreq, *_PULSE_BAND)
    return float(np.mean(x**2, dtype=float) * decimated.scale**2)


def _own_pulse_artifact(
    with_pulse: BaseRaw, cleaned: BaseRaw, pulse: Cleaner, found: FoundBeats
) -> Array:
    """Return the pulse artifact to hide from the gradient's model, with zeros for missing samples.

    Nothing of the gradient artifact carries over between recordings. So this is estimated from the
    recording itself where that is long enough, and ``transform`` gives what ``fit_transform`` does.
    """
    good_duration = wrap_raw(with_pulse, "Cleaning a recording").recording.good_duration
    if pulse.__sklearn_is_fitted__() and good_duration >= MIN_FIT_DURATION:
        cleaned = clone(pulse).fit_transform(with_pulse, beats=found)
    return removed_pulse(with_pulse, cleaned)
