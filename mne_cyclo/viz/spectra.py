"""The figure of power spectra before and after cleaning."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..containers.types import Picks
from .before_after import CleanedLike, EEGLike, display_unit, list_versions
from .canvas import make_axes, show_figure, use_decades
from .shared_docs import shared_docs

#: The lowest frequency plotted, in Hz. The two bins below it are affected by removing the mean.
_MIN_FREQ = 0.5
#: On a linear axis that went beyond this, in Hz, the cardiac harmonics would merge.
_MAX_LINEAR_FREQ = 100.0


@shared_docs
def plot_spectra(
    before: EEGLike,
    after: CleanedLike,
    *,
    fmax: float | None = 45.0,
    sfreq: float | None = None,
    picks: Picks = None,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot the power spectral density before and after cleaning, averaged over channels.

    Parameters
    ----------
    %(before_after)s
    fmax : float | None
        The highest frequency to plot, in Hz. None plots the whole band. Beyond 100 Hz the axis is
        logarithmic.
    %(sfreq_picks)s
    %(single_axes)s
    %(show_returns)s
    """
    versions = list_versions(before, after, sfreq, picks)
    figure, (ax,) = make_axes(axes, 1, (8, 3.4))
    scale, unit = display_unit(versions[0].eeg)
    freqs = versions[0].eeg.all_freqs
    in_range = (freqs >= _MIN_FREQ) & (freqs <= (np.inf if fmax is None else fmax))
    for index, (label, eeg, colour) in enumerate(versions):
        power = np.ma.masked_equal(eeg.mean_power[in_range] * scale**2, 0)
        width = 2.2 if index == 0 else 1  # The original stays visible beneath the others.
        ax.semilogy(freqs[in_range], power, color=colour, lw=width, label=label)
    squared = f"({unit})²" if "/" in unit or " " in unit else f"{unit}²"
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power ({squared}/Hz)")
    if freqs[in_range].max(initial=0) > _MAX_LINEAR_FREQ:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    else:
        ax.set_xlim(0, None)
    use_decades(ax)
    ax.set_title("Spectrum", loc="left", fontsize=10)
    ax.legend(frameon=False, ncols=1 + len(versions) // 5)
    return show_figure(figure, show)
