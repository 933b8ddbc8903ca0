"""Figures of stethoscope audio: the waveform with its heart sounds, and spectrograms."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number
from .._typing import Array
from ..containers import Container, wrap
from ..containers.types import Instance
from ..dsp.audio import Resampler, highpass
from ..dsp.stft import stft
from ..rhythm.beats import DOUBTFUL_BELOW, checked_times
from .canvas import COLOURS, AxesList, escape_label, make_axes, show_figure
from .shared_docs import shared_docs

if TYPE_CHECKING:
    from ..sounds import SSALocalizer

# These constants affect only the display, and were chosen for legibility and speed.
#: A long waveform is reduced to about this many columns, which exceeds the width of a screen.
_N_WAVEFORM_COLUMNS = 5000
#: A long spectrogram is reduced to about this many frames.
_N_FRAMES = 4000
#: Half the window of a spectrogram, in seconds. The window is then shorter than a heart sound.
_HALF_WINDOW = 0.032
#: The number of hops in a window, unless that would give too many frames.
_HOPS_PER_WINDOW = 8
#: Audio is resampled to this multiple of ``fmax``, which leaves room for the anti-aliasing filter.
_OVERSAMPLING = 2.2
#: Drift is removed below this frequency, in Hz, where hearing ends.
_DRIFT_CUTOFF = 20.0
#: The least and the greatest range of the colour scale, in dB.
_MIN_DYNAMIC_RANGE = 60.0
_MAX_DYNAMIC_RANGE = 100.0
#: Breath sounds show above this frequency, in Hz, but can be far weaker than the rumble below it.
#: The colour scale reaches ``_BREATH_RANGE`` dB below this quantile of the levels up there.
_BREATH_FMIN = 200.0
_BREATH_QUANTILE = 0.99
_BREATH_RANGE = 30.0
#: A power ratio far below that range, which keeps the logarithm of silence finite.
_POWER_FLOOR = 1e-12


class Excerpt(NamedTuple):
    """Audio of shape (n_channels, n_times), and its limits in seconds."""

    data: Array
    start: float
    stop: float


def excerpt(container: Container, rows: Array, start: float, duration: float | None) -> Excerpt:
    """Return a time range of some channels, with a straight line across each bad span.

    The line is silent. Zeros would make a click at both ends if the audio has an offset.
    """
    recording = container.recording.select(rows)
    sfreq = container.sfreq
    check_number("start", start, 0, recording.duration - 2 / sfreq)
    check_number("duration", duration, 2 / sfreq, also=[None])
    stop = recording.duration if duration is None else min(start + duration, recording.duration)
    span = slice(round(start * sfreq), round(stop * sfreq))
    good = recording.good[span]
    data = np.where(good, recording.read()[:, span], 0.0)
    if good.any() and not good.all():
        for x in data:
            x[~good] = np.interp(np.flatnonzero(~good), np.flatnonzero(good), x[good])
    return Excerpt(data, start, stop)


def _without_drift(x: Array, sfreq: float) -> Array:
    """Return high-passed audio. A constant gives exact zeros, so no rounding error is drawn."""
    return highpass(x - x[0], sfreq, min(_DRIFT_CUTOFF, sfreq / 4))


@shared_docs
def plot_sounds(
    inst: Instance,
    localizer: "SSALocalizer",
    *,
    start: float = 0.0,
    duration: float | None = 10.0,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot a waveform with its S1 and S2 sounds shaded, and the doubtful ones hatched.

    Drift below 20 Hz is left out of the figure.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        The audio.
    localizer : SSALocalizer
        A localizer fitted to ``inst``.
    %(start_duration)s
    %(single_axes)s
    %(show_returns)s
    """
    check_is_fitted(localizer)
    container = wrap(inst, localizer.settings_["sfreq"])
    checked_times(localizer.beats_, container, any_rate=True)  # raises for another recording
    (x,), start, stop = excerpt(container, container.rows(localizer.ch_names_), start, duration)
    figure, (ax,) = make_axes(axes, 1, (10, 2.8))
    _draw_waveform(ax, _without_drift(x, container.sfreq), start, container.sfreq)

    segments = localizer.segments_
    is_visible = (segments[:, 1] > start) & (segments[:, 0] < stop)
    is_doubtful = localizer.confidence_ < DOUBTFUL_BELOW
    handles = []
    for name, colour in zip(("S1", "S2"), COLOURS, strict=False):
        is_drawn = is_visible & (localizer.labels_ == name)
        _draw_segments(ax, segments[is_drawn & ~is_doubtful], colour, hatched=False)
        _draw_segments(ax, segments[is_drawn & is_doubtful], colour, hatched=True)
        handles.append(Patch(color=colour, alpha=0.35, lw=0, label=name))
    if is_doubtful.any():
        handles.append(Patch(facecolor="none", edgecolor="0.4", hatch="///", label="doubtful"))
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlim=(start, stop), xlabel="Time (s)", ylabel="Amplitude")
    ax.set_title(f"Found {localizer.summary()}", loc="left", fontsize="medium")
    return show_figure(figure, show)


def _draw_waveform(ax: Axes, x: Array, start: float, sfreq: float) -> None:
    """Draw the minimum and maximum of each column, which looks the same as drawing all samples."""
    edges = np.arange(0, len(x), max(1, len(x) // _N_WAVEFORM_COLUMNS))
    extremes = np.column_stack([np.minimum.reduceat(x, edges), np.maximum.reduceat(x, edges)])
    ax.plot(start + edges.repeat(2) / sfreq, extremes.ravel(), color="0.15", lw=0.5)


def _draw_segments(ax: Axes, segments: Array, colour: str, *, hatched: bool) -> None:
    """Shade or hatch the full height of the axes from each onset to its offset."""
    ax.broken_barh(
        [(onset, offset - onset) for onset, offset in segments],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor="none" if hatched else colour,
        edgecolor=colour,
        hatch="///" if hatched else None,
        alpha=0.7 if hatched else 0.35,
        lw=0,
    )


@shared_docs
def plot_spectrograms(
    before: Instance,
    after: Instance | dict[str, Instance],
    sfreq: float | None = None,
    *,
    start: float = 0.0,
    duration: float | None = 10.0,
    fmax: float = 1000.0,
    axes: AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Plot the spectrograms of a recording and of sounds derived from it, on one colour scale.

    Drift below 20 Hz is left out. The scale spans 60 dB, or up to 100 dB if the sound above 200 Hz
    would otherwise be too faint to see.

    Parameters
    ----------
    before : mne.io.Raw | mne.Epochs | ndarray
        The recording. Its first channel that is not silent is shown.
    after : mne.io.Raw | mne.Epochs | ndarray | dict
        The derived sounds, such as the heart and lung sounds from :class:`HeartLungSeparator`.
        Each channel gets a panel. In a dict, each key is the title of a panel that shows the first
        channel of its value.
    sfreq : float | None
        The sampling rate in Hz. Only arrays need it.
    %(start_duration)s
    fmax : float
        The highest frequency to plot, in Hz.
    axes : list of matplotlib.axes.Axes | None
        One for each panel. None creates a new figure.
    %(show_returns)s
    """
    check_number("fmax", fmax, 100)
    original = wrap(before, sfreq)
    x, start, stop = excerpt(original, original.signal_rows(), start, duration)
    first_audible = np.argmax(np.ptp(x, axis=1) > 0)
    sounds = [("Recording", x[first_audible]), *_titled_sounds(after, original, start, duration)]

    resampler = Resampler(original.sfreq, min(original.sfreq, _OVERSAMPLING * fmax))
    nyquist = resampler.sfreq / 2
    n_window = 2 * round(_HALF_WINDOW * resampler.sfreq)
    hop = max(n_window // _HOPS_PER_WINDOW, int((stop - start) * resampler.sfreq / _N_FRAMES))
    resampled = (resampler.forward(_without_drift(sound, original.sfreq)) for _, sound in sounds)
    powers = np.array([np.abs(stft(sound, n_window, hop).T) ** 2 for sound in resampled])
    levels = 10 * np.log10(powers / (powers[0].max() or 1.0) + _POWER_FLOOR)
    dynamic_range = _dynamic_range(levels[0], nyquist)

    figure, panels = make_axes(axes, len(sounds), (10, 0.6 + 1.9 * len(sounds)), stacked=True)
    for ax, (title, _), level in zip(panels, sounds, levels, strict=True):
        image = ax.imshow(
            level,
            origin="lower",
            aspect="auto",
            cmap="magma",
            extent=(start, stop, 0, nyquist),
            vmin=-dynamic_range,
            vmax=0,
        )
        ax.set(ylim=(0, min(fmax, nyquist)), ylabel="Frequency (Hz)")
        ax.set_title(escape_label(title), loc="left", fontsize="medium")
    panels[-1].set_xlabel("Time (s)")
    figure.colorbar(image, ax=panels, label="dB below the recording's peak", aspect=35, pad=0.015)
    return show_figure(figure, show)


def _dynamic_range(levels: Array, nyquist: float) -> float:
    """Return the range in dB that shows breath sounds, for levels of shape (n_freqs, n_frames)."""
    breath = levels[np.linspace(0, nyquist, len(levels)) >= _BREATH_FMIN]
    needed = _BREATH_RANGE - np.quantile(breath, _BREATH_QUANTILE) if breath.size else 0.0
    return float(np.clip(needed, _MIN_DYNAMIC_RANGE, _MAX_DYNAMIC_RANGE))


def _titled_sounds(
    after: Instance | dict[str, Instance], original: Container, start: float, duration: float | None
) -> list[tuple[str, Array]]:
    """Return the title and the samples of each panel that ``after`` stands for."""
    sounds: list[tuple[str, Array]] = []
    for title, inst in after.items() if isinstance(after, dict) else [(None, after)]:
        container = wrap(inst, original.sfreq)
        if len(container.recording.good) != len(original.recording.good):
            raise ValueError("before and after must have the same number of samples.")
        rows = container.signal_rows()
        if title is not None:
            rows = rows[:1]
            titles = [title]
        elif not container.is_array:
            titles = [container.ch_names[row] for row in rows]
        elif len(rows) == 2:
            titles = ["Heart", "Lung"]
        else:
            titles = ["After"] * len(rows)
        sounds += zip(titles, excerpt(container, rows, start, duration).data, strict=True)
    return sounds
