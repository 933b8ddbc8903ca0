"""The figure of a few seconds of EEG before and after cleaning."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._checks import check_number
from .._typing import Array
from ..containers.types import Picks
from ..metrics.cycles import CycleMeasures, cycles_of
from ..metrics.picked_eeg import PickedEEG
from ..rhythm.beats import Beats, BeatsLike
from .before_after import CleanedLike, EEGLike, display_unit, list_versions
from .canvas import MARKER_COLOUR, escape_label, make_axes, show_figure
from .shared_docs import shared_docs

# The spacing of the traces, chosen for legibility.
#: The quantile of the absolute uncleaned signal that is taken as its peak.
_PEAK_QUANTILE = 0.995
#: The distance between traces, as a multiple of that peak.
_SPACING = 1.6


@shared_docs
def plot_traces(
    before: EEGLike,
    after: CleanedLike,
    beats: BeatsLike | None = None,
    *,
    start: float | None = None,
    duration: float = 8.0,
    n_channels: int = 6,
    sfreq: float | None = None,
    picks: Picks = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot a few unfiltered seconds of the channels that cleaning changed most.

    Parameters
    ----------
    %(before_after)s
    beats : Beats | array-like | str | None
        The beats to mark. None marks none.
    start : float | None
        The start of the plot, in seconds from the first sample. None plots the middle of the
        longest span of good data.
    duration : float
        The duration of the plot in seconds.
    n_channels : int
        The number of channels to plot.
    %(sfreq_picks)s
    %(single_axes)s
    %(show_returns)s
    """
    versions = list_versions(before, after, sfreq, picks)
    original = versions[0].eeg
    samples = _samples_to_plot(original, start, duration)
    times = samples / original.recording.sfreq
    beats = Beats([]) if beats is None else original.resolve_beats(beats)
    channels = _most_changed_channels(
        cycles_of(original, beats), cycles_of(versions[-1].eeg, beats), n_channels
    )
    scale, unit = display_unit(original)

    traces = [_centred_traces(version.eeg, channels, samples, scale) for version in versions]
    peak = np.quantile(np.abs(traces[0].filled(0)), _PEAK_QUANTILE)
    spacing = float(f"{_SPACING * peak:.1g}") or 1.0  # Rounded to one significant digit.
    offsets = -spacing * np.arange(len(channels))

    figure, (ax,) = make_axes(axes, 1, (10, 1.2 + 0.6 * len(channels)))
    for version, x in zip(versions, traces, strict=True):
        lines = ax.plot(times, x.T + offsets, color=version.colour, lw=0.7)
        lines[0].set_label(version.label)
    beat_times = beats.times[(beats.times >= times[0]) & (beats.times <= times[-1])]
    if len(beat_times):
        heights = np.full(len(beat_times), 0.8 * spacing)
        ax.plot(beat_times, heights, "v", color=MARKER_COLOUR, ms=4, label="Beats")
    ax.set_yticks(offsets, [escape_label(original.ch_names[channel]) for channel in channels])
    ax.set(xlabel="Time (s)", xlim=(times[0], times[-1]))
    ax.set_title(f"Traces, {spacing:g} {unit} apart", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=5, frameon=False, borderaxespad=0)
    return show_figure(figure, show)


def _samples_to_plot(eeg: PickedEEG, start: float | None, duration: float) -> Array:
    recording = eeg.recording
    sfreq = recording.sfreq
    check_number("start", start, 0, recording.duration - 2 / sfreq, also=[None])
    if start is None:
        spans = recording.spans()
        longest = spans[np.argmax(np.diff(spans))] / sfreq
        start = max(longest[0], longest.mean() - duration / 2)
    return np.arange(int(start * sfreq), min(int((start + duration) * sfreq), len(recording.good)))


def _most_changed_channels(before: CycleMeasures, after: CycleMeasures, n_channels: int) -> Array:
    """Return the channels that changed most, or the strongest if none did, in their own order."""
    original = before.samples()
    change = original - after.samples()
    power = np.sum((change if change.any() else original) ** 2, axis=1)
    return np.sort(np.argsort(-power)[:n_channels])


def _centred_traces(
    eeg: PickedEEG, channels: Array, samples: Array, scale: float
) -> np.ma.MaskedArray:
    """Return the scaled samples minus each channel's median, with NaN masked."""
    x = np.array([eeg.read_channel(channel)[samples] for channel in channels])
    masked = np.ma.masked_invalid(x * scale)
    return masked - np.ma.median(masked, axis=1)[:, None]
