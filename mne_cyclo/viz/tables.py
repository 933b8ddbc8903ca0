"""Figures of results."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .canvas import BEFORE, COLOURS, finish, make_axes, plain

if TYPE_CHECKING:
    from pandas import DataFrame


def plot_tradeoff(table: "DataFrame", *, axes: Any = None, show: bool = True) -> Figure:
    """Plot what each method removes, and what it gains, against what it keeps.

    Parameters
    ----------
    table : pandas.DataFrame
        The ``table`` of a :class:`mne_cyclo.Comparison`.
    axes : list of matplotlib.axes.Axes | None
        Two axes to draw in. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    figure, panels = make_axes(axes, 2, (10, 3.8))
    heights = {"power_removed": "Power removed (dB)", "snr_gain": "SNR gain of the probe (dB)"}
    for ax, (column, label) in zip(panels, heights.items(), strict=True):
        for index, (name, row) in enumerate(table.iterrows()):
            x, y = (
                row[[key, f"{key}_low", f"{key}_high"]].to_numpy(float)
                for key in ("response_kept", column)
            )
            x_error, y_error = (np.nan_to_num(np.abs(v[1:] - v[0]))[:, None] for v in (x, y))
            colour = COLOURS[(index - 1) % len(COLOURS)] if index else BEFORE
            ax.errorbar(x[0], y[0], y_error, x_error, "o", color=colour, label=plain(str(name)))
        ax.axvline(100, color="k", lw=0.5)
        ax.set(xlabel="Response kept (%)", ylabel=label)
    panels[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return finish(figure, show)


def plot_components(cleaner: Any, info: mne.Info, *, axes: Any = None, show: bool = True) -> Figure:
    """Map the components that a spatial cleaner zeroes.

    Parameters
    ----------
    cleaner : CSE | ICARemover
        The fitted cleaner.
    info : mne.Info
        The channels, with electrode positions.
    axes : list of matplotlib.axes.Axes | None
        One for each component. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    patterns = getattr(cleaner, "patterns_", [])
    if not len(patterns):
        raise ValueError("There is no component to plot: fit CSE to data with a pulse artifact.")
    rows = mne.pick_channels(info["ch_names"], cleaner.ch_names_, ordered=True)
    figure, panels = make_axes(axes, len(patterns), (1.7 * len(patterns), 2.1))
    for index, (ax, pattern) in enumerate(zip(panels, patterns, strict=True)):
        mne.viz.plot_topomap(pattern, mne.pick_info(info, rows), axes=ax, show=False)
        ax.set_title(f"Component {index}", fontsize=10)
    return finish(figure, show)
