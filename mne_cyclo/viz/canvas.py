"""The axes, colours and text handling that all figures share."""

from collections.abc import Sequence
from typing import TypeAlias

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from .._typing import Array

#: What ``axes=`` takes in a figure with several panels.
AxesList: TypeAlias = Sequence[Axes] | Array

UNCLEANED_COLOUR = "#9a9a9a"
MARKER_COLOUR = "#d55e00"
MOVEMENT_COLOUR = "#cc79a7"
#: The colours of cleaned data: the colour-blind-safe Okabe-Ito palette, with its yellow darkened.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#8c7b00")
#: An axis whose ends have this ratio can be read without minor ticks.
_MANY_DECADES = 1e3
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def make_axes(
    axes: Axes | AxesList | None, n_axes: int, figsize: tuple[float, float], stacked: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes: those given, or new ones side by side or stacked."""
    if axes is None:
        shape = (n_axes, 1) if stacked else (1, n_axes)
        _, axes = plt.subplots(*shape, sharex=stacked, figsize=figsize, layout="constrained")
    panels = list(np.ravel(np.asarray(axes)))
    if len(panels) != n_axes:
        raise ValueError(f"This figure needs {n_axes} axes; got {len(panels)}.")
    for ax in panels:
        ax.spines[["top", "right"]].set_visible(False)
    return panels[0].get_figure(root=True), panels


def fix_layout(figure: Figure) -> None:
    """Lay a figure out for good. Saving one that still has a layout engine would draw it twice."""
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)


def use_decades(ax: Axes) -> None:
    """Mark only the decades of a logarithmic vertical axis that has several, in plain text.

    Typeset labels and a hundred minor ticks take as long to draw as all the rest of a figure.
    """
    low, high = ax.get_ylim()
    if high >= _MANY_DECADES * low:
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(
            lambda y, _: "10" + f"{np.log10(y):z.0f}".translate(_SUPERSCRIPTS)
        )


def show_figure(figure: Figure, show: bool) -> Figure:
    """Return the figure, after showing it if ``show`` is true and the backend can."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def escape_label(text: object) -> str:
    """Return a label that Matplotlib displays literally.

    Matplotlib reads ``$`` as the start of mathematics, and leaves a label that starts with ``_``
    out of the legend. A zero-width space prevents the latter.
    """
    label = str(text).replace("$", r"\$")
    return f"\u200b{label}" if label.startswith("_") else label


def shade_spans(ax: Axes, spans: Array, label: str, colour: str) -> None:
    """Shade spans of time, with one entry in the legend. An edge keeps a brief one visible."""
    for index, (start, stop) in enumerate(spans):
        ax.axvspan(start, stop, color=colour, alpha=0.3, lw=0.8, label=None if index else label)


def draw_message(ax: Axes, text: str) -> None:
    """Write in an empty panel why there is nothing to plot."""
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes, color="0.3")
    ax.set(xticks=[], yticks=[])
