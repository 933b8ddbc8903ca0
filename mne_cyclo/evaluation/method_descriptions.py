"""A description of each pulse-artifact cleaner, written for the methods section of a paper.

Each function takes the ``settings_`` of a fitted cleaner, with what ``methods_paragraph`` adds of
its findings. Every work cited here is in ``docs/references.bib``.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..containers.base import join_names
from ..rhythm.beats import Beats

_Settings: TypeAlias = dict[str, Any]

_ICA_ALGORITHMS = {
    "sobi": "second-order blind identification (SOBI; Belouchrani et al., 1997)",
    "infomax": "extended Infomax independent component analysis (Lee et al., 1999)",
    "fastica": "independent component analysis with FastICA (Hyvärinen, 1999)",
}
#: By ``Beats.reference``, what the times mark.
_MARKS = {
    "R peak": "the R peak",
    "artifact peak": "the peak of the artifact in the EEG",
    "pulse upstroke": "the steepest rise of the pulse wave",
}


def describe_beat_times(beats: Beats) -> list[str]:
    """Say what the times mark if they are from a finger pulse or a log, where it is not plain."""
    if not beats.source.startswith(("ppg", "ecg-log")) or beats.reference not in _MARKS:
        return []
    return [f"Their times, on the clock of the EEG, mark {_MARKS[beats.reference]}."]


def _describe_bcg_remover(settings: _Settings) -> list[str]:
    sentences = []
    if settings["protect"]:
        names = join_names(map(repr, np.atleast_1d(settings["protect"]).tolist()))
        sentences.append(f"Spans annotated as {names} were cleaned, but entered no estimate.")
    if settings["has_template"]:
        sentences += _describe_decimated_stages(settings)
        start = "Finally, the remaining heartbeat-locked average"
    else:
        start = "The heartbeat-locked average"
    sentences.append(
        f"{start} was computed over the full bandwidth, and was subtracted at those latencies and "
        "frequencies at which it exceeded averages with randomised signs, and throughout any QRS "
        "complex that was detected."
    )
    return sentences


def _describe_decimated_stages(settings: _Settings) -> list[str]:
    sentences = []
    if settings["responses_kept"]:
        sentences.append(
            f"The responses to the events {join_names(map(repr, settings['responses_kept']))} were "
            "estimated by a joint regression on events and heartbeats, and were excluded from the "
            "estimation of the artifact."
        )
    sentences.append(
        "Below 32 Hz, an artifact template was estimated by weighted least squares, allowing the "
        "artifacts of successive heartbeats to overlap and down-weighting periods of large "
        "activity, and was subtracted."
    )
    n_references = 0 if settings["references"] is None else np.size(settings["references"])
    if n_references:
        sentences.append(
            f"Signals from {_count(n_references, 'reference channel')} were then regressed out "
            "in narrow frequency bands."
        )
    sentences += [
        "Beat-to-beat variations of the template were estimated by regression, weighted by the "
        "inverse cross-spectrum of the EEG and regularised by empirical Bayes shrinkage (MacKay, "
        "1992), and were also subtracted.",
        "Residual activity whose variance depended on cardiac phase was attenuated by a spatial "
        "Wiener filter in five frequency bands.",
    ]
    if settings["preserve"]:
        sentences.append(
            "The expected attenuation of activity unrelated to the heartbeat was compensated as a "
            "function of frequency and cardiac phase, with the aim of preserving at least "
            f"{settings['preserve']:.1%} of its amplitude in every band of 4 Hz."
        )
    return sentences


def _describe_aas(settings: _Settings) -> list[str]:
    return [
        "Average artifact subtraction (AAS; Allen et al., 1998) was applied: at each heartbeat, "
        f"the average of the {_count(settings['n_beats'], 'nearest beat')} was subtracted, with "
        "outlying beats down-weighted.",
        _describe_window(settings),
        _describe_band(settings),
    ]


def _describe_obs(settings: _Settings) -> list[str]:
    return [
        "The optimal basis set method (OBS; Niazy et al., 2005) was applied: in each channel, a "
        "basis consisting of the mean artifact and "
        f"{_count(settings['n_components'], 'principal component')} was fitted to each heartbeat, "
        "and the fit was subtracted.",
        _describe_window(settings),
        _describe_band(settings),
    ]


def _describe_cse(settings: _Settings) -> list[str]:
    if settings["n_harmonics"] == 1:
        matrices = "the cyclic correlation matrix at the cardiac frequency"
    else:
        matrices = (
            f"the cyclic correlation matrices at the first {settings['n_harmonics']} harmonics of "
            "the cardiac frequency"
        )
    if settings["use_mean"]:
        matrices += ", together with the covariance of the mean cardiac cycle"
    sentences = [
        "Cyclostationary source extraction (CSE; Ghaderi, 2010; Ghaderi et al., 2010) was "
        f"applied: the data were whitened and decomposed by diagonalising {matrices}."
    ]
    if settings["warp"]:
        sentences.append(
            "To allow for heart rate variability, time was expressed as cardiac phase between "
            "successive beats."
        )
    if settings["segment_duration"]:
        sentences.append(
            "Where the length of the recording allowed, the decomposition was computed separately "
            f"in segments of approximately {settings['segment_duration']:g} s."
        )
    sentences += [_describe_removed_components(settings), _describe_band(settings)]
    if settings["output_band"]:
        low, high = settings["output_band"]
        sentences.append(f"The cleaned data were band-pass filtered from {low:g} to {high:g} Hz.")
    return sentences


def _describe_ica(settings: _Settings) -> list[str]:
    return [
        f"The data were decomposed by {_ICA_ALGORITHMS[settings['method']]}.",
        _describe_removed_components(settings),
    ]


def _describe_removed_components(settings: _Settings) -> str:
    n_components = settings["n_components"]
    if n_components == 0:
        return "No component was removed."
    subject = "The component" if n_components == 1 else f"The {n_components} components"
    verb = "was" if n_components == 1 else "were"
    return f"{subject} most strongly modulated by the cardiac cycle {verb} removed."


def _describe_window(settings: _Settings) -> str:
    side = "before" if settings["delay"] < 0 else "after"
    return f"Artifact windows were centred {abs(settings['delay']):.2f} s {side} each beat marker."


def _describe_band(settings: _Settings) -> str:
    if settings["max_freq"] is None:
        return "The artifact was estimated over the full bandwidth of the recording."
    return f"The artifact was estimated at frequencies up to {settings['max_freq']:g} Hz."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


#: By the name of a cleaner's class, the function that returns the sentences that describe it.
DESCRIPTIONS: dict[str, Callable[[_Settings], list[str]]] = {
    "AAS": _describe_aas,
    "BCGRemover": _describe_bcg_remover,
    "CSE": _describe_cse,
    "ICARemover": _describe_ica,
    "OBS": _describe_obs,
}
