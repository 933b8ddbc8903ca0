"""``cleaning.html``: one page on a whole study, with its scores, its outliers and its runs."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .._log import log_level
from .._typing import Array
from ..evaluation.writer import ReportWriter, save_report
from ..io.text import read_json
from ..viz.canvas import COLOURS, MARKER_COLOUR, UNCLEANED_COLOUR, escape_label
from .layout import DESCRIPTION_FILE, REPORT_FILE, SUMMARY_FILE, Run
from .outliers import MIN_RUNS, SCORES, SMALLEST_RATIO, Score, is_outlier, scores_of

#: The colour and the symbol of each status that has scores.
_STYLES = {"ok": (COLOURS[0], "o"), "doubtful": (COLOURS[1], "^")}
_N_COLUMNS = 2
#: The width and the height of a panel in inches.
_PANEL_SIZE = (5.0, 2.1)
#: The scores that the table of all runs repeats.
_TABULATED = ("residual", "response_kept", "heart_rate", "gradient_residue")


def write_group_report(runs: list[Run], table: pd.DataFrame) -> None:
    """Write the report from the rows of ``cleaning.tsv``, which are in the order of ``runs``."""
    folder = runs[0].derivatives
    names = [run.label for run in runs]
    table = table.set_axis([f"{number}. {name}" for number, name in enumerate(names, 1)])
    reports = dict(zip(table.index, (run.target("report.html") for run in runs), strict=True))
    links = {
        label: path.relative_to(folder).as_posix()
        for label, path in reports.items()
        if table["status"][label] in _STYLES and path.is_file()
    }
    scores = scores_of(table)
    outliers = scores.apply(lambda column: is_outlier(column.to_numpy(), SCORES[column.name]))
    to_check = _runs_to_check(table, scores, outliers)

    with log_level("error"), plt.ioff():
        writer = ReportWriter(str(read_json(folder / DESCRIPTION_FILE).get("Name", folder.name)))
        writer.add_paragraphs("Summary", _summary(table, outliers))
        if len(to_check):
            writer.add_linked_table("Runs to check", to_check, links)
        if not scores.empty:
            writer.add_figure(
                "Scores",
                _plot_scores(scores, outliers, table["status"].to_numpy()),
                "Each point is a run, numbered as in the tables. The line is the median. Outliers "
                "are circled and numbered.",
            )
        cells = scores.filter(_TABULATED).map(lambda x: "-" if np.isnan(x) else f"{x:.1f}")
        cells = cells.rename(columns=lambda name: SCORES[name].label)
        cells.insert(0, "Status", table["status"])
        if _corrected(table).any():
            cells["Corrected by hand"] = _corrected(table).replace("", "-")
        writer.add_linked_table("All runs", cells, links)
        save_report(writer.report, folder / REPORT_FILE, overwrite=True)


def _summary(table: pd.DataFrame, outliers: pd.DataFrame) -> list[str]:
    counts = table["status"].value_counts()
    statuses = ", ".join(f"{counts.get(name, 0)} {name}" for name in ("ok", "doubtful", "failed"))
    if "skipped" in counts:
        statuses += f", {counts['skipped']} skipped"
    if table["status"].isin(list(_STYLES)).sum() < MIN_RUNS:
        verdict = f"Outliers are sought once {MIN_RUNS} runs have been cleaned."
    else:
        named = "; ".join(label.partition(" ")[2] for label in table.index[outliers.any(axis=1)])
        verdict = (
            f"Outliers: {named or 'none'}. An outlier is more than 3.5 robust standard deviations "
            "from the median of a score."
        )
    corrected = "; ".join(
        f"the {kinds} of {label.partition(' ')[2]}"
        for label, kinds in _corrected(table).items()
        if kinds
    )
    return [
        f"Runs: {statuses}. All their scores are in {SUMMARY_FILE}, and a run's name links to its "
        "own report.",
        verdict,
        *([f"Corrected by hand: {corrected}."] if corrected else []),
    ]


def _corrected(table: pd.DataFrame) -> pd.Series:
    """Return which tables of each run were corrected, as text that is empty for none."""
    return (
        table.reindex(columns=["corrected"])["corrected"].astype("string").fillna("").astype(object)
    )


def _runs_to_check(
    table: pd.DataFrame, scores: pd.DataFrame, outliers: pd.DataFrame
) -> pd.DataFrame:
    """Return the status, the outlying scores and the remarks of each run that is not plainly ok."""
    reasons = [
        "; ".join(
            f"{SCORES[name].label}: {scores[name][label]:g} (median {scores[name].median():.3g})"
            for name in scores
            if outliers[name][label]
        )
        for label in table.index
    ]
    cells = pd.DataFrame(
        {"Status": table["status"], "Outlier in": reasons, "Remarks": table["remarks"]}
    )
    return cells[(cells["Status"] != "ok") | (cells["Outlier in"] != "")]


def _plot_scores(scores: pd.DataFrame, outliers: pd.DataFrame, statuses: Array) -> Figure:
    n_rows = -(-len(scores.columns) // _N_COLUMNS)
    size = (_N_COLUMNS * _PANEL_SIZE[0], n_rows * _PANEL_SIZE[1])
    figure = plt.figure(figsize=size, layout="constrained")
    for index, name in enumerate(scores, 1):
        ax = figure.add_subplot(n_rows, _N_COLUMNS, index)
        _plot_score(ax, SCORES[name], scores[name].to_numpy(), outliers[name].to_numpy(), statuses)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=len(_STYLES))
    return figure


def _plot_score(ax: Axes, score: Score, values: Array, is_far: Array, statuses: Array) -> None:
    numbers = np.arange(1, len(values) + 1)
    median = np.nanmedian(values)
    # The axis spans at least the least spread, so that trifles do not look like differences.
    limits = median + np.array([-1, 1]) * score.least_spread
    if score.is_ratio:
        values = np.maximum(values, SMALLEST_RATIO)
        median = np.nanmedian(values)
        limits = median * np.array([1 / 3, 3])
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if np.nanmax(values) < 30 * np.nanmin(values):
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    elif np.nanmin(values) >= 0:
        limits = np.maximum(limits, 0)
    ax.update_datalim([(1, limit) for limit in limits])
    ax.axhline(median, color=UNCLEANED_COLOUR, linewidth=1, zorder=0)
    for status, (colour, symbol) in _STYLES.items():
        chosen = statuses == status
        ax.plot(numbers[chosen], values[chosen], symbol, color=colour, markersize=5, label=status)
    ax.plot(numbers[is_far], values[is_far], "o", color=MARKER_COLOUR, mfc="none", markersize=11)
    for number, value in zip(numbers[is_far], values[is_far], strict=True):
        ax.annotate(str(number), (number, value), (8, -4), textcoords="offset points")
    ax.set_title(escape_label(score.label), loc="left", fontsize="medium")
    ax.set(xlabel="Run", xlim=(0.5 - 0.02 * len(values), 0.5 + 1.04 * len(values)))
    ax.margins(y=0.12)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.spines[["top", "right"]].set_visible(False)
