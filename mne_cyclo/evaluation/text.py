"""The prose of reports and of the command line: summaries and methods paragraphs."""

import mne

from .._typing import Array
from .._version import __version__
from ..bcg.base import Cleaner
from ..bcg.remover.changes import describe_changes
from ..bcg.remover.estimator import BCGRemover
from ..bcg.self_check import describe_spans
from ..metrics.cardiac_phase import PhaseProfile
from ..metrics.response import ResponsePeak
from ..metrics.units import describe_channels
from ..rhythm.beats import Beats, describe_beats
from .method_descriptions import DESCRIPTIONS, describe_beat_times
from .stimuli import responses_kept
from .table import Scores

HEARTBEAT_EVOKED_NOTE = (
    "Any method that removes activity time-locked to the heartbeat also removes heartbeat-evoked "
    "potentials. Only a difference between conditions that alternate within the run can survive."
)
#: By ``Beats.source``, how the beats were obtained.
_BEAT_SOURCES = {
    "ecg": "detected in the ECG by matched filtering",
    "eeg": "detected in the EEG by matched filtering",
    "ecg+eeg": "detected in the ECG by matched filtering, or in the EEG where that failed",
    "ppg": "detected in a finger pulse (photoplethysmogram)",
    "ppg+eeg": "detected in a finger pulse (photoplethysmogram), or in the EEG where that failed",
    "ecg-log": "detected in a separately logged ECG",
    "ppg-log": "detected in a separately logged finger pulse (photoplethysmogram)",
    "ecg-log+recording": "detected in a separately logged ECG, or in the EEG recording where the "
    "log had none",
    "ppg-log+recording": "detected in a separately logged finger pulse (photoplethysmogram), or in "
    "the EEG recording where the log had none",
    "annotations": "taken from the annotations of the recording",
}


def summary(beats: Beats, rows: dict[str, Scores]) -> list[str]:
    """Return sentences on the beats and on what was removed.

    ``rows`` holds the scores before and after cleaning, in that order, or is empty.
    """
    lines = [describe_beats(beats) if len(beats) else "No heartbeat was found."]
    if not rows:
        return lines
    before, after = rows.values()
    removed = f"Removed {share_removed(after):z.0%} of the power from 1 to 30 Hz."
    if "removed_repeating" in after:
        repeating = after["removed_repeating"].value
        removed += f" Of what was removed, {repeating:.0f}% is the same at every beat."
    lines.append(removed)
    if "residual" in after:
        lines.append(
            f"Beat-locked power was {before['residual'].value:.1f} times chance level before "
            f"cleaning, and {after['residual'].value:z.1f} times after, in the worst band."
        )
    if "power_spread" in before and "power_spread" in after:
        lines.append(
            f"Power varied over the cardiac cycle by {before['power_spread'].value:.0f}% of its "
            f"mean before cleaning, and by {after['power_spread'].value:.0f}% after."
        )
    rank_lost = int(after["rank_lost"].value)
    if rank_lost:
        lines.append(f"The rank from 1 to 30 Hz fell by {rank_lost}. Allow for that in ICA.")
    else:
        lines.append("No rank was lost.")
    return lines


def share_removed(scores: Scores) -> float:
    """Return the fraction of the recording's own power that was removed from 1 to 30 Hz."""
    return 1 - 10 ** (-scores["power_removed"].value / 10)


def describe_range(profile: PhaseProfile) -> str:
    """Return a phrase such as "87 to 106%"."""
    return f"{100 * profile.values.min():z.0f} to {profile.values.max():z.0%}"


def describe_response_kept(scores: Scores) -> str:
    """Return sentences on the result of the probe."""
    kept = scores["response_kept"].value
    text = f"A known response added to the data kept {kept:.0f}% of its amplitude."
    if "gain_spread" in scores:
        text += (
            f" The gain varied over the cardiac cycle by {scores['gain_spread'].value:.1f} points."
            " Both hold for activity that is unrelated to the beats."
        )
    return text


def change_summary(cleaner: Cleaner) -> list[str]:
    """Return a sentence on the changes of the artifact, if the cleaner has looked for them."""
    if not isinstance(cleaner, BCGRemover) or not _has_template(cleaner):
        return []
    return [describe_changes(cleaner.changes_, cleaner.change_sizes_)]


def spans_summary(cleaner: Cleaner) -> list[str]:
    """Return a sentence on each kind of span to look at that the cleaner has found."""
    kinds: dict[str, Array] = {
        "Movements or other large activity were left": cleaner.movements_,
        "Beats seem to be missing": cleaner.beats_.missed,
        "There seem to be extra beats": cleaner.beats_.extra,
    }
    return [
        f"{text} in {len(spans)} span{'' if len(spans) == 1 else 's'}, {describe_spans(spans)}."
        for text, spans in kinds.items()
        if len(spans)
    ]


def _has_template(cleaner: Cleaner) -> bool:
    """Return whether more than the whole-band stage of a ``BCGRemover`` has found an artifact."""
    return isinstance(cleaner, BCGRemover) and cleaner.template_.size > 0


def methods_paragraph(cleaner: Cleaner, info: mne.Info, *, in_scanner: bool = False) -> str:
    """Describe what a fitted cleaner did, for the methods section of a paper.

    Unless the recording is known to be from a scanner, the artifact may be the heart's own field.
    """
    artifact = "pulse (ballistocardiogram) artifact" if in_scanner else "cardiac artifact"
    settings = cleaner.settings_
    class_name = type(cleaner).__name__
    software = (
        f"the {class_name} estimator of mne-cyclo {settings['version']}, an extension of "
        "MNE-Python (Gramfort et al., 2013)"
    )
    if not cleaner.artifact_found_:
        return f"No {artifact} was detected by {software}, and none was removed."

    channels = describe_channels(info.get_channel_types(cleaner.ch_names_))
    sentences = [
        f"The {artifact} was removed from {channels}, sampled at "
        f"{settings['sfreq']:g} Hz, using {software}."
    ]
    beats = cleaner.beats_
    if len(beats) > 1:
        source = _BEAT_SOURCES.get(beats.source, "determined beforehand")
        sentences.append(
            f"The {len(beats)} heartbeats (median rate {beats.rate:.0f} beats per minute) were "
            f"{source}."
        )
        sentences += describe_beat_times(beats)
    findings = {"responses_kept": responses_kept(cleaner), "has_template": _has_template(cleaner)}
    if class_name in DESCRIPTIONS:
        sentences += DESCRIPTIONS[class_name](settings | findings)
    if n_changes := len(getattr(cleaner, "changes_", [])):
        sentences.append(
            "Changes of the artifact were detected by bottom-up segmentation (Keogh et al., 2001), "
            f"and divided the recording into {n_changes + 1} stretches. Stretches with the same "
            "artifact shared one model."
        )
    return " ".join(sentences)


def comparison_paragraph(n_resamples: int, peak: ResponsePeak | None = None) -> str:
    """Describe how methods were compared, for the methods section of a paper."""
    text = (
        f"Methods of pulse artifact removal were compared using mne-cyclo {__version__}, an "
        "extension of MNE-Python (Gramfort et al., 2013). Artifact suppression was quantified as "
        "the power of the heartbeat-locked average in the frequency band and at the latency where "
        "it was largest, relative to the same maximum with the signs of the heartbeats randomised. "
        "Signal preservation was quantified with a known test signal consisting of "
        "simulated evoked responses and broadband noise. Each method was fitted and applied "
        "twice, once with the test signal added to the recording and once with it subtracted, and "
        "half the difference between the two outputs was taken as the preserved signal. Its gain "
        "was also computed separately in each sixth of the cardiac cycle."
    )
    if peak is not None:
        text += (
            f" The recording's own evoked response was scored by its {peak.describe()}, at the "
            "channel where that peak was clearest."
        )
    if n_resamples:
        text += (
            " Confidence intervals (95%) were obtained by the bootstrap (Efron, 1979), from "
            f"{n_resamples} resamples of trials or 4-s segments. For the scores of the recording's "
            "own response, they were t intervals from a bias-corrected bootstrap variance, on a "
            "scale that respects the range of each score. The others were percentile intervals, "
            "shifted so that the bootstrap median equalled the observed value. Intervals for "
            "heartbeat-locked power were obtained from the randomised signs, and those for the "
            "variation over the cardiac cycle from standard errors over heartbeats."
        )
    return text
