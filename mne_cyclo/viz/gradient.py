"""Figures of the removal of the gradient artifact. They read only excerpts of the original file."""

from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_number
from .._typing import Array
from ..dsp.resampling import RESAMPLED_PASSBAND
from ..gradient.remover import GradientRemover
from ..metrics.picked_eeg import PickedEEG
from ..metrics.scanner import PickedScan, read_excerpt, scan_spans
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from .beat_average import plot_beat_average
from .before_after import display_unit
from .canvas import (
    COLOURS,
    MARKER_COLOUR,
    UNCLEANED_COLOUR,
    AxesList,
    draw_message,
    escape_label,
    make_axes,
    show_figure,
    use_decades,
)
from .heart import plot_heart_rate
from .shared_docs import shared_docs

#: A cleaning. Reports pass a ``PickedScan``, so that their figures measure the data only once.
CleaningLike: TypeAlias = Cleaning | PickedScan

_CLEANED_COLOUR = COLOURS[0]
_WITH_PULSE_COLOUR = COLOURS[1]
_SCANNER_OFF_COLOUR = "black"
#: The lowest frequency plotted, in Hz. The bins below it are affected by removing the mean.
_MIN_FREQ = 1.0
#: By default, the traces begin this share of their duration before the scan, to show its start.
_LEAD_IN = 0.25
#: A vertical axis spans this multiple of its data's range, to make room for a legend.
_HEADROOM = 1.4
#: The axis of the movement reaches at least this percentage, so that breathing, which changes the
#: artifact by some tenths of a percent, does not look like movement.
_MIN_MOVEMENT_AXIS = 1.0
#: The Original trace and the Cleaned ones; the Spectra; the beat-locked averages Before and After;
#: the Residue and the Movement in each volume; the Heart rate.
_LAYOUT = "OOOOSS;CCCCSS;BBAAHH;RRRMMM"
#: In inches.
_PAGE_SIZE = (12, 9.5)
#: They hold labels of seven characters. Measuring those would take longer than drawing the page.
_MARGINS = {
    "left": 0.085,
    "right": 0.985,
    "bottom": 0.052,
    "top": 0.972,
    "wspace": 0.62,
    "hspace": 0.44,
}
#: A trace with many more samples is drawn by its extremes in at least this many columns.
_N_COLUMNS = 1500


def _picked(cleaning: CleaningLike) -> PickedScan:
    """Return the remover, and the EEG as recorded, without the gradient artifact and cleaned."""
    if isinstance(cleaning, PickedScan):
        return cleaning
    if not isinstance(cleaning, Cleaning):
        raise TypeError(
            "Pass the result of clean_recording(raw, return_details=True); got "
            f"{type(cleaning).__name__}."
        )
    if cleaning.gradient is None:
        raise ValueError("No gradient artifact was removed from this recording. Use plot_cleaning.")
    with_pulse = PickedEEG(cleaning.with_pulse, picks=pulse_cleaner(cleaning).ch_names_)
    return PickedScan.of(cleaning, with_pulse, with_pulse.with_data(cleaning.cleaned))


@shared_docs
def plot_gradient_traces(
    cleaning: CleaningLike,
    *,
    start: float | None = None,
    duration: float = 6.0,
    channel: str | None = None,
    axes: AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Plot a few seconds of one channel as recorded, and after each artifact was removed.

    Parameters
    ----------
    %(cleaning)s
    start : float | None
        The start of the plot, in seconds from the first sample. None shows the first scan begin.
    duration : float
        The duration of the plot in seconds.
    channel : str | None
        The channel's name. None takes the one whose gradient artifact is largest.
    axes : list of matplotlib.axes.Axes | None
        Two axes, for the recorded and the cleaned signals. None creates a new figure.
    %(show_returns)s
    """
    scan = _picked(cleaning)
    remover, source, cleaned = scan.remover, scan.source, scan.cleaned
    check_number("start", start, 0, cleaned.recording.duration, also=[None])
    check_number("duration", duration, 2 / cleaned.container.sfreq)
    if start is None:
        start = max(0.0, remover.scans_[0]["onset"] - _LEAD_IN * duration)
    if channel is None:
        _, recorded = read_excerpt(source, start, duration)
        channel = source.ch_names[np.argmax(np.nan_to_num(recorded).std(1))]
    elif channel not in source.ch_names:
        raise ValueError(f"{channel!r} is not among the channels that were cleaned.")
    scale, unit = display_unit(source)

    figure, (upper, lower) = make_axes(axes, 2, (10, 4.5), stacked=True)
    for ax, eeg, label, colour in (
        (upper, source, "As recorded", UNCLEANED_COLOUR),
        (lower, scan.with_pulse, "Without the gradient artifact", _WITH_PULSE_COLOUR),
        (lower, cleaned, "Without both artifacts", _CLEANED_COLOUR),
    ):
        times, x = read_excerpt(eeg, start, duration)
        trace = np.ma.masked_invalid(x[eeg.ch_names.index(channel)] * scale)
        ax.plot(*_extremes(times, trace - np.ma.median(trace)), color=colour, lw=0.7, label=label)
        ax.set(xlim=(start, start + duration), ylabel=f"{escape_label(channel)} ({unit})")
    upper.set_title("As recorded", loc="left", fontsize=10)
    lower.set_title("Cleaned (note the scale)", loc="left", fontsize=10)
    lower.set_xlabel("Time (s)")
    _shade_bad_spans(lower, remover)
    lower.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        fontsize=9,
    )
    return show_figure(figure, show)


@shared_docs
def plot_gradient_spectra(
    cleaning: CleaningLike, *, fmax: float = 100.0, axes: Axes | None = None, show: bool = True
) -> Figure:
    """Plot the spectrum during scanning, before and after cleaning, and with the scanner off.

    Each is the mean over the channels and up to 30 segments of 2 s. The spectrum with the scanner
    off is that of the cleaned recording without bursts of muscle activity, and is left out if there
    is no such time.

    Parameters
    ----------
    %(cleaning)s
    fmax : float
        The highest frequency to plot, in Hz. Resampled data end where their filter sets in.
    %(single_axes)s
    %(show_returns)s
    """
    scan = _picked(cleaning)
    check_number("fmax", fmax, 2 * _MIN_FREQ)
    figure, (ax,) = make_axes(axes, 1, (10, 4.2))
    ax.set_title("Spectrum", loc="left", fontsize=10)
    if "cleaned" not in scan.spectra:
        draw_message(ax, "No good data during scanning")
        return show_figure(figure, show)

    scale, unit = display_unit(scan.source)
    sfreq = scan.cleaned.container.sfreq
    is_resampled = sfreq != scan.source.container.sfreq
    for step, label, colour, width in (
        ("source", "Scanning, as recorded", UNCLEANED_COLOUR, 1),
        ("with_pulse", "Scanning, without the gradient artifact", _WITH_PULSE_COLOUR, 1),
        ("off", "Scanner off, cleaned", _SCANNER_OFF_COLOUR, 0.7),
        ("cleaned", "Scanning, cleaned", _CLEANED_COLOUR, 1.4),
    ):
        if step not in scan.spectra:
            continue
        freqs, power = scan.spectra[step]
        is_filtered = is_resampled and step != "source"
        highest = min(fmax, RESAMPLED_PASSBAND * sfreq) if is_filtered else fmax
        in_range = (freqs >= _MIN_FREQ) & (freqs <= highest)
        density = np.ma.masked_equal(power[in_range] * scale**2, 0)
        ax.semilogy(freqs[in_range], density, color=colour, lw=width, label=label)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low * (high / low) ** _HEADROOM)
    use_decades(ax)
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power ({unit}²/Hz)", xlim=(0, fmax))
    ax.legend(frameon=False, loc="upper left", fontsize=9)
    return show_figure(figure, show)


@shared_docs
def plot_volume_residue(
    cleaning: CleaningLike, *, axes: Axes | None = None, show: bool = True
) -> Figure:
    """Plot the RMS of the cleaned EEG from 30 to 100 Hz in each volume, and with the scanner off.

    A volume that stands out holds what is left of the gradient artifact, or muscle activity. Spans
    that were marked as bad are shaded.

    Parameters
    ----------
    %(cleaning)s
    %(single_axes)s
    %(show_returns)s
    """
    scan = _picked(cleaning)
    remover, cleaned, residue = scan.remover, scan.cleaned, scan.residue
    scale, unit = display_unit(cleaned)
    figure, (ax,) = make_axes(axes, 1, (10, 2.8))
    ax.plot(residue.onsets, residue.rms * scale, ".", color=_CLEANED_COLOUR, ms=4, label="Volume")
    if np.isfinite(residue.scanner_off):
        level = residue.scanner_off * scale
        ax.axhline(level, color=_SCANNER_OFF_COLOUR, lw=0.8, ls="--", label="Scanner off")
    peak = np.nanmax([*residue.rms, residue.scanner_off]) * scale
    low, high = residue.band
    ax.set_title(f"Cleaned EEG from {low:.0f} to {high:.0f} Hz", loc="left", fontsize=10)
    ax.set(ylabel=f"RMS ({unit})", ylim=(0, _HEADROOM * peak or 1))
    for times, marker, label in (
        (remover.stray_markers_, "x", "Stray marker"),
        (remover.missing_markers_, "^", "Missing marker"),
    ):
        if len(times):
            ax.plot(times, 0 * times, marker, color=MARKER_COLOUR, ms=5, clip_on=False, label=label)
    _finish_time_axis(ax, remover, cleaned)
    ax.legend(frameon=False, loc="upper right", ncols=5, fontsize=9, columnspacing=1)
    return show_figure(figure, show)


@shared_docs
def plot_head_movement(
    cleaning: CleaningLike, *, axes: Axes | None = None, show: bool = True
) -> Figure:
    """Plot how much the gradient artifact changes from volume to volume. Peaks are head movements.

    Parameters
    ----------
    %(cleaning)s
    %(single_axes)s
    %(show_returns)s
    """
    scan = _picked(cleaning)
    remover, cleaned = scan.remover, scan.cleaned
    figure, (ax,) = make_axes(axes, 1, (10, 2.8))
    ax.set_title(
        "Head movement: the artifact's change from volume to volume", loc="left", fontsize=10
    )
    percent = 100 * remover.movement_
    if not np.isfinite(percent).any():
        draw_message(ax, "Too few volumes")
        return show_figure(figure, show)
    ax.plot(remover.volumes_, percent, ".-", color=_CLEANED_COLOUR, ms=4, lw=0.8)
    top = max(_MIN_MOVEMENT_AXIS, _HEADROOM * np.nanmax(percent))
    ax.set(ylabel="Change (%)", ylim=(0, top))
    _finish_time_axis(ax, remover, cleaned)
    return show_figure(figure, show)


@shared_docs
def plot_scanner_cleaning(
    cleaning: CleaningLike, *, axes: AxesList | None = None, show: bool = True
) -> Figure:
    """Plot the removal of the gradient artifact and of the pulse artifact on one page.

    Parameters
    ----------
    %(cleaning)s
    axes : list of matplotlib.axes.Axes | None
        Eight axes: two for the traces, one for the spectra, two for the beat-locked averages, and
        one each for the heart rate, the residue and the head movement. None creates a new figure.
    %(show_returns)s
    """
    scan = _picked(cleaning)
    if axes is None:
        page = plt.figure(figsize=_PAGE_SIZE, layout="none")
        mosaic = page.subplot_mosaic(_LAYOUT, height_ratios=(1, 1.3, 1.1, 1), gridspec_kw=_MARGINS)
        axes = [mosaic[key] for key in "OCSBAHRM"]
    figure, panels = make_axes(axes, 8, _PAGE_SIZE)
    recorded_ax, cleaned_ax, spectra_ax, *average_axes, rate_ax, residue_ax, movement_ax = panels
    beats = scan.cleaner.beats_
    plot_gradient_traces(scan, axes=[recorded_ax, cleaned_ax], show=False)
    plot_gradient_spectra(scan, axes=spectra_ax, show=False)
    plot_beat_average(scan.with_pulse, scan.cleaned, beats, axes=average_axes, show=False)
    for line in average_axes[0].lines:  # On this page, grey is the recording with both artifacts.
        line.set_color(_WITH_PULSE_COLOUR)
    for ax in average_axes:
        ax.set_title(ax.get_title("left").replace(":", " pulse removal:"), loc="left", fontsize=10)
    plot_heart_rate(beats, movements=scan.cleaner.movements_, axes=rate_ax, show=False)
    rate_ax.set_title(f"Heart rate: {len(beats)} beats", loc="left", fontsize=10)
    plot_volume_residue(scan, axes=residue_ax, show=False)
    plot_head_movement(scan, axes=movement_ax, show=False)
    return show_figure(figure, show)


def _extremes(times: Array, trace: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest sample in each column, which look as all samples would."""
    size = len(trace) // _N_COLUMNS
    if size <= 2:
        return times, trace
    starts = np.arange(0, len(trace) - size + 1, size)
    columns = trace[: len(starts) * size].reshape(-1, size)
    kept = np.union1d(starts + columns.argmin(1), starts + columns.argmax(1))
    return times[kept], trace[kept]


def _shade_bad_spans(ax: Axes, remover: GradientRemover) -> None:
    left, right = ax.get_xlim()
    visible = [span for span in remover.bad_spans_ if span[1] > left and span[0] < right]
    for index, (start, stop) in enumerate(visible):
        label = None if index else "Marked bad"
        ax.axvspan(start, stop, color=MARKER_COLOUR, alpha=0.2, lw=0, label=label)


def _finish_time_axis(ax: Axes, remover: GradientRemover, eeg: PickedEEG) -> None:
    """Span the whole recording, and shade what was marked as bad."""
    start = min(0.0, scan_spans(remover).min())
    ax.set(xlabel="Time (s)", xlim=(start, eeg.recording.duration))
    _shade_bad_spans(ax, remover)
