"""The figure of an evoked response before and after cleaning."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..containers.types import Picks
from ..metrics.conditions import EventsLike, condition_times, pooled_times
from ..metrics.evoked import P100_WINDOW
from ..metrics.response import ResponsePeak
from .before_after import CleanedLike, EEGLike, display_unit, list_versions
from .canvas import AxesList, escape_label, make_axes, show_figure
from .shared_docs import shared_docs

#: With more curves than this, shaded standard errors would hide each other, and are left out.
_MAX_SHADED_CURVES = 3


@shared_docs
def plot_evoked(
    before: EEGLike,
    after: CleanedLike,
    events: EventsLike,
    *,
    response_window: tuple[float, float] = P100_WINDOW,
    response_polarity: str = "auto",
    sfreq: float | None = None,
    picks: Picks = None,
    axes: Axes | AxesList | None = None,
    show: bool = True,
) -> Figure:
    """Plot the evoked response from 1 to 30 Hz, at the channel with the clearest peak.

    The window of the peak is grey. The standard error is shaded if there are at most two cleaned
    recordings.

    Parameters
    ----------
    %(before_after)s
    events : str | ndarray | list of str | dict
        An annotation's description, an MNE events array, or times in seconds from the first
        sample. A list of descriptions, or a dict from names to any of these, gives a panel for each
        condition, all at one channel and on one scale.
    %(response_peak)s
    %(sfreq_picks)s
    axes : matplotlib.axes.Axes | list of matplotlib.axes.Axes | None
        The axes to draw in, one for each condition. None creates a new figure.
    %(show_returns)s
    """
    peak = ResponsePeak.from_arguments(response_window, response_polarity)
    versions = list_versions(before, after, sfreq, picks)
    original = versions[0].eeg
    conditions = condition_times(original.container, events)
    peak.check_conditions(original, conditions)
    pooled = pooled_times(conditions)
    clarities = [
        np.vstack([peak.clarity(*peak.trials(group, pooled)) for _, group in version.eeg.groups()])
        for version in versions[1:]
    ]
    channel, _ = peak.locate(clarities)
    scale, unit = display_unit(original)
    ch_name = escape_label(original.ch_names[channel])

    size = (8, 0.8 + 2.6 * len(conditions))
    figure, panels = make_axes(axes, len(conditions), size, stacked=True)
    for ax, (name, times) in zip(panels, conditions.items(), strict=True):
        for version in versions:
            trials, lags = peak.trials(version.eeg.select(slice(channel, channel + 1)), times)
            x = trials[:, 0] * scale
            mean = x.mean(0)
            ax.plot(lags, mean, color=version.colour, label=version.label)
            if len(versions) <= _MAX_SHADED_CURVES:
                sem = x.std(0, ddof=1) / np.sqrt(len(x))
                ax.fill_between(lags, mean - sem, mean + sem, color=version.colour, alpha=0.2, lw=0)
        ax.axvspan(*peak.window, color="0.93", zorder=0)
        ax.axvline(0, color="k", lw=0.5)
        ax.set(ylabel=unit, xlim=lags[[0, -1]])
        stimulus = f" to {escape_label(name)}" if len(conditions) > 1 else ""
        ax.set_title(f"Evoked response{stimulus} at {ch_name}, {len(x)} trials", loc="left")
    limits = np.array([ax.get_ylim() for ax in panels])
    for ax in panels:
        ax.set_ylim(limits.min(), limits.max())
    panels[-1].set_xlabel("Time from the event (s)")
    panels[0].legend(frameon=False, ncols=1 + len(versions) // 5)
    return show_figure(figure, show)
