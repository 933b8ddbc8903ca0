"""Reading beat times from a table: finding their column, and checking that it holds times.

All thresholds in this module were chosen by judgement.
"""

import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from .._physiology import LONGEST_TABLE_INTERVAL, MAX_PERIOD, PLAUSIBLE_PERIODS
from .._typing import Array
from ..containers.base import join_names
from ..rhythm.beats import Beats
from .beat_events import EventNames, beat_rows, kind_columns
from .marker_files import read_marker_table
from .text_tables import as_numbers, read_text_table

#: The fraction of the steps between times that may go backwards or, once sorted, be uneven.
_MAX_STRAY_FRACTION = 0.1
#: The steps between sorted beats lie within these multiples of their median. Those between sorted
#: rates or intervals scatter far more widely.
_EVEN_STEPS = (0.6, 1.5)
#: Steps within this many seconds of each other come from a clock. It allows a sample at 250 Hz.
_CLOCK_TOLERANCE = 0.005
#: With fewer rows than these, steps of exactly 1, and even steps, may be a coincidence.
_MIN_COUNTER_ROWS = 4
_MIN_EVEN_ROWS = 10

_TIME_HEADING = re.compile(r"time|onset|sec|start|\bs\b|\bt\b", re.IGNORECASE)
_END_HEADING = re.compile(r"offset|(?<![a-z])(off|end|stop)(?![a-z])|endtime", re.IGNORECASE)
#: A heading of rates or intervals. "RR onset" and "HR time" may be times, so their values decide.
_RATE_HEADING = re.compile(
    r"^(?!.*(time|onset)).*"
    r"(bpm|interval|period|duration|(?<![a-z])(r-?ri?|nni?|ibi|hrv?|(heart|pulse)?rate)s?(?![a-z]))",
    re.IGNORECASE,
)


def read_beats(
    path: str | PathLike[str], *, column: str | int | None = None, event: EventNames | None = None
) -> Beats:
    """Read beat times in seconds from a text file with one on each line, or from a table.

    Commas, semicolons, tabs or spaces may separate the columns. Decimal commas, a header and title
    rows are recognised. The times are sorted, and one that is repeated counts once. Heart rates and
    intervals are refused. A row that holds only a time, in a table of beats alone, is a beat.

    Parameters
    ----------
    path : path-like
        The text file. It may also be BrainVision's marker file (``.vmrk``), beside its header, or
        the markers that BrainVision Analyzer exports as text.
    column : str | int | None
        The column's name, or its index from 0. None selects the column of increasing times or, of
        several, the one whose heading names a time. The ends of events are never selected.
    event : str | int | list | None
        The name or the code of the events that mark the heartbeats, in a column such as
        ``trial_type``, ``value`` or ``label``. None selects the kind that is plainly heartbeats,
        such as ``heartbeat``, ``R peak``, ``QRS`` or ``S1``. If there is none, a table of several
        kinds is refused, and so is a table of volumes or stimuli. A BrainVision marker is named
        with or without its type: ``"Pulse Artifact/R"`` or ``"R"``.

    Returns
    -------
    Beats
        The beats, for the ``beats`` parameter of any estimator. A column named ``quality``, with
        numbers from 0 to 1, becomes their ``quality``.
    """
    path = Path(path)
    headings, cells = read_marker_table(path) or read_text_table(path)
    if cells.empty:
        raise ValueError(f"{path} holds no beat times. It needs a number of seconds on each line.")
    kinds = kind_columns(headings, cells)
    rows = beat_rows(cells, kinds, event, path)
    if rows is not None:
        cells = cells[rows]
    numbers = as_numbers(cells)
    if column is None:
        index = _time_column(numbers.drop(columns=kinds.columns), headings, path)
    else:
        index = _column_index(column, headings, path)

    times = numbers[index].to_numpy()
    if not np.isfinite(times).all():
        line = cells.index[np.isfinite(times).argmin()]
        raise ValueError(
            f"{path} has no time in line {line}, but {cells[index][line][:40]!r}. Correct or "
            "delete that line."
        )
    if fault := _fault(times, headings[index]):
        raise ValueError(f"The values in {path} {fault}")
    only_counts = len(times) >= _MIN_COUNTER_ROWS and _is_counter(times) and times[0] in (0, 1)
    if rows is None and column is None and only_counts:
        raise ValueError(f"{path} only counts the beats. It needs a column of their times.")
    if rows is None and _is_regular(np.sort(times)):
        interval = _median_interval(times)
        if not kinds.columns.empty or (column is None and interval > MAX_PERIOD):
            raise ValueError(
                f"The times in {path} are all {interval:.3g} s apart, like volumes and unlike "
                "heartbeats. If they do mark the heartbeats, name them with "
                f"{'column' if kinds.columns.empty else 'event'}=."
            )
    return Beats(times, quality=_quality(numbers, headings))


def _time_column(numbers: pd.DataFrame, headings: list[str], path: Path) -> int:
    """Return the one column that can hold the times or, of several, the one that is headed so."""
    columns = {
        index: values.dropna().to_numpy()
        for index, values in numbers.items()
        if 2 * values.count() > len(values) or headings[index].lower() == "onset"
    }
    if len(columns) == 1 and not _END_HEADING.search(headings[min(columns)]):
        return min(columns)
    named = [index for index in columns if _TIME_HEADING.search(headings[index])]
    columns = {
        index: values
        for index, values in columns.items()
        if not _END_HEADING.search(headings[index]) and (index in named or not _is_counter(values))
    }
    usable = [
        index
        for index, values in columns.items()
        # Whole numbers that no heading calls times may count the beats, with gaps.
        if (index in named or (values % 1).any()) and not _fault(values, headings[index])
    ]
    # If none is usable, the caller says what is wrong with the one that was meant.
    candidates = usable or list(columns)
    onsets = [index for index in candidates if headings[index].lower() == "onset"]  # as in BIDS
    for chosen in (candidates, onsets, [index for index in candidates if index in named]):
        if len(chosen) == 1:
            return chosen[0]
    listed = join_names(repr(headings[index] or index) for index in usable or numbers.columns)
    raise ValueError(
        f"It is not clear which column of {path} holds the beat times in seconds: {listed}. Name "
        "it with column= (--beat-column), or keep only that one."
    )


def _fault(values: Array, heading: str) -> str | None:
    """Return why values are no times in seconds, as the end of a sentence with its cure."""
    cure = (
        "Give the time of each beat in seconds, not the intervals between them or the heart rate. "
        "From intervals, that is the time of the first beat plus their cumulative sum."
    )
    interval = _median_interval(values)
    if _RATE_HEADING.search(heading):
        return f"are rates or intervals, by their heading {heading!r}. {cure}"
    if heading.lower() != "onset" and not _may_be_times(values):
        return f"do not increase, like rates or intervals. {cure} If they are times, sort them."
    if interval > LONGEST_TABLE_INTERVAL:
        return f"are {interval:g} apart. They look like samples or milliseconds: give seconds."
    if interval < PLAUSIBLE_PERIODS[0]:
        return f"are {interval:.3g} s apart, which is too fast for a heart. {cure}"
    return None


def _may_be_times(values: Array) -> bool:
    """Return whether values increase, or are out of order but spaced as beats are when sorted."""
    if np.sum(np.diff(values) < 0) <= _MAX_STRAY_FRACTION * (len(values) - 1):
        return True
    # Whole numbers of beats a minute, and a steadily falling rate, are evenly spaced too.
    if len(values) < _MIN_EVEN_ROWS or (values % 1 == 0).all() or _is_regular(values):
        return False
    steps = np.diff(np.sort(values))
    shortest, longest = np.multiply(_EVEN_STEPS, np.median(steps))
    return bool(np.mean((steps <= shortest) | (steps >= longest)) <= _MAX_STRAY_FRACTION)


def _is_regular(values: Array) -> bool:
    return len(values) >= _MIN_EVEN_ROWS and bool(np.ptp(np.diff(values)) <= _CLOCK_TOLERANCE)


def _median_interval(times: Array) -> float:
    """Return the median interval. A single time has none, and gets a plausible one."""
    return float(np.median(np.diff(np.sort(times)))) if len(times) > 1 else 1.0


def _is_counter(values: Array) -> bool:
    return len(values) > 1 and values[0] % 1 == 0 and bool((np.diff(values) == 1).all())


def _quality(numbers: pd.DataFrame, headings: list[str]) -> Array | None:
    """Return the column of qualities if it is on the scale from 0 to 1, with 1 for a gap."""
    names = [heading.lower() for heading in headings]
    if "quality" not in names:
        return None
    quality = numbers[names.index("quality")].fillna(1)
    return quality.to_numpy() if quality.between(0, 1).all() else None


def _column_index(column: str | int, headings: list[str], path: Path) -> int:
    if not isinstance(column, str):
        if column not in range(len(headings)):
            raise ValueError(f"{path} has {len(headings)} columns, so there is no column {column}.")
        return column
    if column not in headings:
        found = join_names(filter(None, headings)) or "no header"
        raise ValueError(f"{path} has no column {column!r}. It has {found}.")
    return headings.index(column)
