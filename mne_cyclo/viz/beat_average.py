"""Figures of the beat-locked average before and after cleaning: waveforms and topographies."""

import math

import mne
import numpy as np
from matplotlib.figure import Figure

from ..containers.types import Picks
from ..metrics.cycles import cycles_of
from ..rhythm.beats import BeatsLike
from .before_after import CleanedLike, EEGLike, display_unit, list_versions
from .canvas import AxesList, draw_message, escape_label, make_axes, show_figure
from .shared_docs import shared_docs

_NO_BEATS = "No beats to average"
#: The fewest electrodes for which a scalp map is interpolated.
_MIN_MAP_CHANNELS = 4
#: The most channel names that fit below a bar chart.
_MAX_TICK_LABELS = 12


@shared_docs
def plot_beat_average(
    before: EEGLike,
    after: CleanedLike,
    beats: BeatsLike = "auto",
    *,
    sfreq: float | None = None,
    picks: Picks = None,
    axes: AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Plot the beat-locked average of each channel over the whole band, on a common scale.

    Parameters
    ----------
    %(before_after)s
    %(beats)s
    %(sfreq_picks)s
    %(axes_per_version)s
    %(show_returns)s
    """
    versions = list_versions(before, after, sfreq, picks)
    original = versions[0].eeg
    figure, panels = make_axes(axes, len(versions), (min(4 * len(versions), 14), 3))
    beats = original.resolve_beats(beats)
    scale, unit = display_unit(original)
    for ax, version in zip(panels, versions, strict=True):
        cycles = cycles_of(version.eeg, beats)
        average, lags = cycles.average, cycles.lags
        if average is None:
            draw_message(ax, _NO_BEATS)
            continue
        average = average * scale
        rms = np.sqrt(np.mean(average**2))
        ax.plot(lags, average.T, color=version.colour, lw=0.7)
        ax.set_title(f"{version.label}: {rms:.2g} {unit} RMS", loc="left", fontsize=10)
        ax.set(xlabel="Time from the beat (s)", xlim=lags[[0, -1]])
        if ax is not panels[0]:
            ax.sharey(panels[0])
    panels[0].set_ylabel(f"Beat average ({unit})")
    return show_figure(figure, show)


@shared_docs
def plot_topographies(
    before: EEGLike,
    after: CleanedLike,
    beats: BeatsLike = "auto",
    *,
    sfreq: float | None = None,
    picks: Picks = None,
    axes: AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Map the RMS of the beat-locked average over the scalp, on a common scale.

    With fewer than 4 channels, or no electrode positions, a bar is drawn for each channel instead.

    Parameters
    ----------
    %(before_after)s
    %(beats)s
    %(sfreq_picks)s
    %(axes_per_version)s
    %(show_returns)s
    """
    versions = list_versions(before, after, sfreq, picks)
    original = versions[0].eeg
    figure, panels = make_axes(axes, len(versions), (min(3.2 * len(versions) + 1, 14), 3))
    beats = original.resolve_beats(beats)
    scale, unit = display_unit(original)
    averages = [cycles_of(version.eeg, beats).average for version in versions]
    rms_sets = [np.sqrt(np.mean(x**2, axis=1)) * scale for x in averages if x is not None]
    if not rms_sets:
        for ax in panels:
            draw_message(ax, _NO_BEATS)
        return show_figure(figure, show)

    vmax = np.max(rms_sets)
    info = mne.pick_info(original.container.info, original.rows, verbose="error")
    if _can_map(info):
        for ax, rms in zip(panels, rms_sets, strict=True):
            image, _ = mne.viz.plot_topomap(
                rms, info, axes=ax, vlim=(0, vmax), cmap="Reds", contours=0, show=False
            )
        figure.colorbar(image, ax=panels, shrink=0.8, label=f"RMS ({unit})")
    else:
        n_channels = len(original.ch_names)
        ticks = np.arange(0, n_channels, math.ceil(n_channels / _MAX_TICK_LABELS))
        names = [escape_label(original.ch_names[tick]) for tick in ticks]
        for ax, rms, version in zip(panels, rms_sets, versions, strict=True):
            ax.bar(np.arange(n_channels), rms, color=version.colour)
            ax.set_xticks(ticks, names, rotation=90)
            ax.set(ylim=(0, 1.05 * vmax or 1), ylabel=f"RMS ({unit})")
    for ax, version in zip(panels, versions, strict=True):
        ax.set_title(version.label, fontsize=10)
    return show_figure(figure, show)


def _can_map(info: mne.Info) -> bool:
    """Return whether there are enough channels, all of one type and at distinct positions."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return bool(
        len(positions) >= _MIN_MAP_CHANNELS
        and np.isfinite(positions).all()
        and len(np.unique(positions, axis=0)) == len(positions)
        and len(set(info.get_channel_types())) == 1
    )
