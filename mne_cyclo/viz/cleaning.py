"""The one-page overview of an EEG recording before and after cleaning."""

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..containers.types import Picks
from ..rhythm.beats import BeatsLike
from .beat_average import plot_beat_average
from .before_after import EEGLike, list_versions
from .canvas import AxesList, make_axes, show_figure
from .heart import plot_heart_rate
from .shared_docs import shared_docs
from .spectra import plot_spectra
from .traces import plot_traces

#: Traces; the beat-locked averages Before and After, and the Spectra; the Heart rate.
_LAYOUT = "TTT;BAS;HHH"
#: In inches.
_PAGE_SIZE = (11, 8.5)


@shared_docs
def plot_cleaning(
    before: EEGLike,
    after: EEGLike,
    beats: BeatsLike = "auto",
    *,
    movements: ArrayLike = (),
    sfreq: float | None = None,
    picks: Picks = None,
    axes: AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Plot the traces, the beat-locked averages, the spectra and the heart rate on one page.

    Parameters
    ----------
    before, after : mne.io.Raw | mne.Epochs | ndarray
        The recording before and after cleaning.
    %(beats)s
    %(movements)s
    %(sfreq_picks)s
    axes : list of matplotlib.axes.Axes | None
        Five axes, for the traces, the averages before and after, the spectra and the heart rate.
        None creates a new figure.
    %(show_returns)s
    """
    original, cleaned = (version.eeg for version in list_versions(before, after, sfreq, picks))
    beats = original.resolve_beats(beats)
    if axes is None:
        page = plt.figure(figsize=_PAGE_SIZE, layout="constrained")
        axes = list(page.subplot_mosaic(_LAYOUT, height_ratios=(2, 1.2, 0.8)).values())
    figure, (traces_ax, *average_axes, spectra_ax, rate_ax) = make_axes(axes, 5, _PAGE_SIZE)
    plot_traces(original, cleaned, beats, axes=traces_ax, show=False)
    plot_beat_average(original, cleaned, beats, axes=average_axes, show=False)
    plot_spectra(original, cleaned, axes=spectra_ax, show=False)
    plot_heart_rate(beats, movements=movements, axes=rate_ax, show=False)
    return show_figure(figure, show)
