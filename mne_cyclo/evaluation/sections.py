"""The sections that the report on one cleaner and the report on a comparison share."""

from collections.abc import Iterable

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from .. import viz
from .._typing import Array
from ..metrics.picked_eeg import PickedEEG
from ..metrics.probing import ProbeResult
from ..metrics.response import ResponsePeak
from ..rhythm.beats import Beats
from .table import UNCLEANED, columns_of, format_table
from .writer import ReportWriter

METHODS_TITLE = "For your methods section"


def add_scores(
    writer: ReportWriter,
    table: pd.DataFrame,
    peak: ResponsePeak,
    has_gradient: bool = False,
    warnings: Iterable[str] = (),
) -> None:
    """Add the table of scores, with a description of each, below any warnings about them."""
    legend = {column.heading: column.description for column in columns_of(table, peak).values()}
    legend["Brackets"] = "95% confidence intervals."
    if has_gradient:
        legend[UNCLEANED] = (
            "The recording without the gradient artifact, but with the pulse artifact. The scores "
            "of what was removed refer to it. Those of what was kept cover both steps."
        )
    writer.add_table(
        "Suppression and preservation",
        format_table(table, intervals=True, peak=peak),
        legend,
        warnings,
    )


def add_eeg_figures(
    writer: ReportWriter,
    before: PickedEEG,
    after: dict[str, PickedEEG],
    beats: Beats,
    conditions: dict[str, Array],
    peak: ResponsePeak,
    probed: dict[str, ProbeResult] | None,
) -> None:
    """Add the figures that show a recording before and after each method."""
    writer.add_figure(
        "Heart rate",
        viz.plot_heart_rate(beats, show=False),
        "A missed beat appears as a drop to half the rate, and a false detection as a spike. "
        "Spans of either are shaded.",
    )
    writer.add_figure(
        "Beat average",
        viz.plot_beat_average(before, after, beats, show=False),
        "The beat-locked average of each channel, over the whole band. Only drift is removed.",
    )
    writer.add_figure(
        "Topographies",
        viz.plot_topographies(before, after, beats, show=False),
        "The RMS of the beat-locked average at each channel.",
    )
    caption = "The power in each sixth of the cardiac cycle"
    if probed is not None:
        caption += ", and the share of a known signal that is kept in it"
    writer.add_figure(
        "Cardiac phase",
        viz.plot_cardiac_phase(before, after, beats, probed=probed, show=False),
        f"{caption}. Solid lines are from 1 to 30 Hz, and dashed ones above. They should be flat.",
    )
    writer.add_figure(
        "Spectra",
        viz.plot_spectra(before, after, fmax=None, show=False),
        "The power spectral density, averaged over channels.",
    )
    figure, axes = plt.subplots(len(after), figsize=(10, 3.8 * len(after)), layout="constrained")
    for ax, name in zip(np.ravel(axes), after, strict=True):
        viz.plot_traces(before, {name: after[name]}, beats, axes=ax, show=False)
    writer.add_figure("Traces", figure, "The channels that changed most, unfiltered.")
    if conditions:
        writer.add_figure(
            "Evoked response",
            viz.plot_evoked(
                before,
                after,
                conditions,
                response_window=peak.window,
                response_polarity=peak.polarity,
                show=False,
            ),
            f"Filtered from 1 to 30 Hz, at the channel with the clearest {peak.describe()}.",
        )
