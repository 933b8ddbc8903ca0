"""What reports, the command line and studies say about gradient removal and resampling."""

import numpy as np
import pandas as pd

from .. import viz
from .._typing import Array
from ..containers.base import join_names
from ..dsp.resampling import RESAMPLED_PASSBAND
from ..gradient.findings import BAD_GRADIENT
from ..gradient.remover import GradientRemover
from ..gradient.survey import Survey
from ..metrics.scanner import PickedScan, VolumeResidue, bad_seconds
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from .text import methods_paragraph
from .writer import ReportWriter

MICROVOLTS_PER_VOLT = 1e6
#: The user is cautioned if the cleaned EEG above 30 Hz is this many times larger during scanning
#: than with the scanner off. Chosen by judgement: the residue then has thrice the power of the EEG.
_MAX_RESIDUE_RATIO = 2.0
#: The most times that a sentence lists.
_MAX_LISTED = 12
#: Given events are in step with the volumes if, on average, this share of the volumes has another
#: event within this many seconds of the same place, beyond chance. ``GradientRemover`` tests the
#: recording's own events with the same values.
_MIN_LOCKED_SHARE = 0.1
_LAG_TOLERANCE = 0.025
_MIN_EVENTS = 4


def gradient_summary(
    remover: GradientRemover | None, source_sfreq: float, sfreq: float
) -> list[str]:
    """Return sentences on the scans, the time marked as bad and the resampling."""
    lines = [] if remover is None else remover.summary()
    if sfreq != source_sfreq:
        lines.append(f"Resampled from {source_sfreq:g} to {sfreq:g} Hz.")
    return lines


def describe_residue(residue: VolumeResidue) -> str:
    """Return a sentence that compares the cleaned EEG during scanning with that outside it."""
    low, high = residue.band
    text = (
        f"From {low:.0f} to {high:.0f} Hz, the cleaned EEG has "
        f"{residue.typical * MICROVOLTS_PER_VOLT:.1f} µV RMS in the median volume"
    )
    if np.isnan(residue.scanner_off):
        return f"{text}. There is no time with the scanner off to compare it with."
    return f"{text}, and {residue.scanner_off * MICROVOLTS_PER_VOLT:.1f} µV with the scanner off."


def residue_cautions(residue: VolumeResidue) -> list[str]:
    """Return a caution if the cleaned EEG is much larger during scanning than outside it."""
    if not residue.typical > _MAX_RESIDUE_RATIO * residue.scanner_off > 0:
        return []
    low, high = residue.band
    return [
        f"From {low:.0f} to {high:.0f} Hz, the cleaned EEG is "
        f"{residue.typical / residue.scanner_off:.1f} times larger during scanning than with the "
        "scanner off. Some gradient artifact or vibration probably remains."
    ]


def locked_event_notes(remover: GradientRemover | None, given: Array | None = None) -> list[str]:
    """Return what must stand beside the probe's result, which holds only for random times.

    ``given`` holds the times of events that are not in the recording, which the remover never saw.
    """
    if remover is None:
        return []
    notes = [
        f"The response kept does not hold for the {name!r} events. They come in step with the "
        f"volumes, and only about {share:.0%} of a response to them survives."
        for name, share in remover.locked_events_.items()
    ]
    if given is not None and _are_in_step(given, remover):
        notes.append(
            "The response kept does not hold for the given events. They come in step with the "
            "volumes, so much of a response to them is removed with the gradient artifact."
        )
    return notes


def _are_in_step(events: Array, remover: GradientRemover) -> bool:
    for scan in remover.scans_:
        own = events[(events >= scan["onset"]) & (events < scan["onset"] + scan["duration"])]
        if len(own) < _MIN_EVENTS or not scan["n_volumes"]:
            continue
        previous = np.maximum(np.searchsorted(remover.volumes_, own + _LAG_TOLERANCE) - 1, 0)
        lags = np.sort(own - remover.volumes_[previous])
        first, last = np.searchsorted(lags, [lags - _LAG_TOLERANCE, lags + _LAG_TOLERANCE])
        chance = len(own) * min(1, 2 * _LAG_TOLERANCE / scan["repetition_time"])
        if np.mean(last - first - 1) - chance > _MIN_LOCKED_SHARE * scan["n_volumes"]:
            return True
    return False


def add_scans(writer: ReportWriter, remover: GradientRemover) -> None:
    """Add the table of the scans, with the state of the markers and the time marked as bad."""
    rows = {
        f"Scan {number}": {
            "Start, s": f"{scan['onset']:.2f}",
            "Duration, s": f"{scan['duration']:.1f}",
            "Volumes": scan["n_volumes"] or "unknown",
            "Slices in a volume": scan["n_slices"] if scan["n_slices"] > 1 else "unknown",
            "Repetition time, s": f"{scan['repetition_time']:.4f}",
            "Slice time, ms": f"{1000 * scan['slice_duration']:.3f}",
            "Timing": "regular" if scan["is_regular"] else "gated",
        }
        for number, scan in enumerate(remover.scans_, 1)
    }
    if remover.marker_ is None:
        legend = {"Markers": "None were used. The volumes were found from the artifact alone."}
    else:
        legend = {
            "Markers": remover.marker_,
            "Stray markers, which were ignored": _list_times(remover.stray_markers_),
            "Volumes without a marker, which were cleaned": _list_times(remover.missing_markers_),
        }
    spans = join_names((f"{a:.1f} to {b:.1f}" for a, b in remover.bad_spans_), _MAX_LISTED)
    legend[f"Marked as {BAD_GRADIENT}"] = (
        f"{bad_seconds(remover):.1f} s: {spans} s" if spans else "nothing"
    )
    writer.add_table("Scans", pd.DataFrame.from_dict(rows, orient="index"), legend)


def add_evidence(writer: ReportWriter, survey: Survey) -> None:
    """Add the table of all that repeats, with the signs by which it was or was not a scan."""
    largest = sorted(survey.repetitions or (), key=lambda found: -found.duration)[:_MAX_LISTED]
    rows = [
        {
            "From, s": f"{found.onset:.1f}",
            "Duration, s": f"{found.duration:.1f}",
            "Period, ms": f"{1000 * found.evidence.period:.1f}",
            "Size, dB": f"{found.evidence.size:.0f}",
            "Spread, %": f"{100 * found.evidence.spread:.0f}",
            "Comb, %": f"{100 * found.evidence.comb:.0f}",
            "Marked": "yes" if found.is_marked else "no",
            "Decision": f"Left: it {' and '.join(found.objections)}"
            if found.objections
            else "A scan",
        }
        for found in sorted(largest, key=lambda found: found.onset)
        if np.isfinite(found.evidence.size)
    ]
    legend = {
        "Size": "What repeats, over the EEG that does not, from 15 to 250 Hz.",
        "Spread": "Its power outside its strongest pulse. A stimulator has next to none.",
        "Comb": "Its power in neighbouring lines of the spectrum. A tone has next to none.",
        "Marked": "Whether volume markers, or given volumes, vouched for it.",
    }
    if rows:
        writer.add_table(
            "Evidence of scanning", pd.DataFrame(rows, range(1, len(rows) + 1)), legend
        )


def _list_times(times: Array) -> str:
    listed = join_names((f"{time:.2f}" for time in times), _MAX_LISTED)
    return f"{len(times)}, at {listed} s" if len(times) else "none"


def add_gradient_figures(writer: ReportWriter, scan: PickedScan) -> None:
    """Add the figures that show the gradient artifact, and what is left of it."""
    writer.add_figure(
        "Start of the scan",
        viz.plot_gradient_traces(scan, show=False),
        "The channel with the largest gradient artifact, unfiltered.",
    )
    writer.add_figure(
        "Spectra with the scanner on and off",
        viz.plot_gradient_spectra(scan, show=False),
        "Averaged over channels. What is left of the gradient artifact shows as peaks at multiples "
        "of the slice rate, above the spectrum with the scanner off. That one leaves out bursts "
        "of muscle activity.",
    )
    writer.add_figure(
        "Residue in each volume",
        viz.plot_volume_residue(scan, show=False),
        "The median over channels, without the mains. A volume that stands out holds what is left "
        "of the gradient artifact, or muscle activity.",
    )
    writer.add_figure(
        "Head movement",
        viz.plot_head_movement(scan, show=False),
        "The change in the size of the gradient artifact from the volume before, as an RMS over "
        "channels. Peaks are movements of the head or of the leads.",
    )


def gradient_paragraph(remover: GradientRemover | None, source_sfreq: float, sfreq: float) -> str:
    """Describe gradient removal and resampling for a methods section. It is empty without them."""
    sentences = [] if remover is None else _describe_removal(remover)
    if sfreq != source_sfreq:
        sentences.append(
            f"The data were resampled from {source_sfreq:g} to {sfreq:g} Hz, using a zero-phase, "
            "Kaiser-windowed sinc low-pass filter with a passband up to "
            f"{RESAMPLED_PASSBAND * sfreq:g} Hz."
        )
    return " ".join(sentences)


def is_from_scanner(cleaning: Cleaning) -> bool:
    """Return whether a gradient artifact or volume markers show that a scanner ran."""
    survey = cleaning.survey
    return cleaning.gradient is not None or (survey is not None and len(survey.volumes) > 0)


def cleaning_paragraph(cleaning: Cleaning) -> str:
    """Describe all steps of a cleaning, for the methods section of a paper."""
    rates = (cleaning.source.info["sfreq"], cleaning.cleaned.info["sfreq"])
    parts = [gradient_paragraph(cleaning.gradient, *rates)]
    cleaner, info = pulse_cleaner(cleaning), cleaning.cleaned.info
    parts.append(methods_paragraph(cleaner, info, in_scanner=is_from_scanner(cleaning)))
    parts += cleaning.corrections
    if cleaning.is_refitted:
        parts.append(
            "Because part of the pulse artifact had entered the estimate of the gradient artifact, "
            "the gradient artifact was estimated again with the estimated pulse artifact "
            "subtracted, and the subsequent steps were repeated."
        )
    return " ".join(filter(None, parts))


def _describe_removal(remover: GradientRemover) -> list[str]:
    settings = remover.settings_
    n_channels = len(remover.ch_names_)
    channels = "one channel" if n_channels == 1 else f"{n_channels} channels"
    n_scans = len(remover.scans_)
    scans = "one scan" if n_scans == 1 else f"{n_scans} scans"
    n_volumes = len(remover.volumes_)
    extent = f"{n_volumes} volumes in {scans}" if n_volumes else scans
    if remover.slices_found_:
        timing = f"The onsets of all slices ({extent}) were determined from the artifact itself."
    else:
        timing = f"The onsets of {extent} were taken from the markers, and refined on the artifact."
    sentences = [
        f"The gradient artifact was removed from {channels}, sampled at {settings['sfreq']:g} Hz, "
        f"using the GradientRemover estimator of mne-cyclo {settings['version']}.",
        timing,
    ]
    if settings["method"] == "aas":
        sentences.append(
            "Average artifact subtraction (Allen et al., 2000) was applied: from each volume, the "
            f"mean of up to {settings['n_volumes']} neighbouring volumes was subtracted."
        )
    else:
        sentences += [
            "Extending average artifact subtraction (Allen et al., 2000), a template was estimated "
            "by regressing the slices on their sub-sample phase, their position in the volume and "
            "time, and was reduced to low rank and subtracted.",
            "Remaining variations were modelled by principal components, as in Niazy et al. "
            "(2005), whose slice-wise gains were estimated with weights given by the inverse "
            "spectrum of the EEG, with the aim of preserving "
            f"{settings['preserve']:.1%} of the EEG's amplitude up to 100 Hz.",
        ]
    if len(remover.bad_spans_):
        sentences.append(
            f"Segments from which the artifact could not be removed ({bad_seconds(remover):.1f} s "
            "in total) were marked as bad."
        )
    return sentences
