"""The figure of heart rate over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ..rhythm.beats import Beats
from .canvas import (
    COLOURS,
    MARKER_COLOUR,
    MOVEMENT_COLOUR,
    draw_message,
    make_axes,
    shade_spans,
    show_figure,
)
from .shared_docs import shared_docs

#: An interval of this many seconds or more is drawn as a gap. It is for display only, and is about
#: twice the longest cardiac period, so that a single missed beat is still drawn.
_GAP_DURATION = 4


@shared_docs
def plot_heart_rate(
    beats: Beats, *, movements: ArrayLike = (), axes: Axes | None = None, show: bool = True
) -> Figure:
    """Plot the heart rate over time, and mark the doubtful, missed and extra beats.

    A missed beat appears as a drop to half the rate, and a false detection as a spike.

    Parameters
    ----------
    beats : Beats
        The beats.
    %(movements)s
    %(single_axes)s
    %(show_returns)s
    """
    figure, (ax,) = make_axes(axes, 1, (9, 2.6))
    if len(beats) < 2:
        draw_message(ax, "No heartbeat was found")
        return show_figure(figure, show)
    intervals = np.diff(beats.times)
    rates = np.where(intervals < _GAP_DURATION, 60 / intervals, np.nan)
    rates = np.r_[rates[0], rates]  # The first beat has no preceding interval.
    ax.plot(beats.times, rates, ".-", color=COLOURS[0], lw=0.8, ms=3)
    doubtful = beats.doubtful
    if doubtful.any():
        heights = np.where(np.isnan(rates), beats.rate, rates)[doubtful]
        label = f"{doubtful.sum()} doubtful"
        ax.plot(beats.times[doubtful], heights, "x", color=MARKER_COLOUR, label=label)
    shade_spans(ax, beats.missed, "Missed beats", MARKER_COLOUR)
    shade_spans(ax, beats.extra, "Extra beats", COLOURS[2])
    shade_spans(ax, np.reshape(movements, (-1, 2)), "Movement", MOVEMENT_COLOUR)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc="best", ncols=2, fontsize=9)
    ax.set(xlabel="Time (s)", ylabel="Beats per minute")
    ax.set_title(f"Heart rate: {len(beats)} beats, median {beats.rate:.0f} per minute", loc="left")
    return show_figure(figure, show)
