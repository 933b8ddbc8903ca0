"""Figures of the beats."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from .canvas import ALERT, COLOURS, finish, make_axes, note

if TYPE_CHECKING:
    from ..rhythm.beats import Beats


def plot_heart_rate(beats: "Beats", *, axes: Any = None, show: bool = True) -> Figure:
    """Plot the heart rate over time, with the doubtful beats marked.

    A missed beat shows as a drop to half the rate, and a false one as a spike.

    Parameters
    ----------
    beats : Beats
        The beats.
    axes : matplotlib.axes.Axes | None
        Where to draw. None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    figure, (ax,) = make_axes(axes, 1, (9, 2.6))
    if len(beats) < 2:
        note(ax, "No heartbeat was found")
        return finish(figure, show)
    intervals = np.diff(beats.times)
    rates = np.where(intervals < 4, 60 / intervals, np.nan)
    rates = np.r_[rates[0], rates]
    ax.plot(beats.times, rates, ".-", color=COLOURS[0], lw=0.8, ms=3)
    doubtful = beats.doubtful
    if doubtful.any():
        heights = np.where(np.isnan(rates), beats.rate, rates)[doubtful]
        ax.plot(
            beats.times[doubtful], heights, "x", color=ALERT, label=f"{doubtful.sum()} doubtful"
        )
        ax.legend(loc="best", frameon=False)
    ax.set(xlabel="Time (s)", ylabel="Beats a minute")
    ax.set_title(f"Heart rate: {len(beats)} beats, median {beats.rate:.0f} a minute", loc="left")
    return finish(figure, show)
