"""Choosing the rows that are heartbeats, in a table that may hold several kinds of event.

The names and thresholds in this module were chosen by judgement.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._log import warn
from ..containers.base import join_names
from .text_tables import FAILED_NUMBER, MISSING, as_numbers

#: What ``event=`` takes: the name or the code of a kind of event, or several.
EventNames: TypeAlias = str | float | Sequence[str | float]

#: In a column of kinds, at most this fraction of the cells is distinct. Amplitudes and time stamps
#: have more distinct values.
_MAX_DISTINCT_FRACTION = 0.5
#: Whole numbers without a heading are codes of events if there are at most this many of them.
_MAX_UNHEADED_CODES = 5
_UNNAMED = "n/a"
#: A question mark is a kind: PhysioNet's symbol for a beat that was not classified.
_NO_KIND = re.compile(rf"|(?!\?){FAILED_NUMBER}")

_KIND_HEADING = re.compile(
    r"type|value|desc|label|event|mark|code|trig|kind|annot|cond|class|categ|symbol|^(name|id)$",
    re.IGNORECASE,
)
_OTHER_HEADING = re.compile(
    r"qual|valid|comment|note|chan|lead|file|date|time|source|method|subj", re.IGNORECASE
)
#: Each pattern matches the names of one point of the cardiac cycle. MNE puts the type of a
#: BrainVision marker and a slash before its name.
_BEAT_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(.*/)?(heart|cardiac|ecg|ekg|normal|sinus)?[ _-]?beats?([ _-]?\d+)?",
        r"(.*/)?(e[ck]g[ _-]?)?(r[ _-]?(peak|wave)s?|f?qrs([ _-]?(peak|complex))?)",
        r"pulse artifact/r|e[ck]g[ _-]?(peak|event)s?",
        r"s1",
    )
]
_ABNORMAL_BEAT = re.compile(
    r"(ectopic|premature|abnormal|paced|(supra)?ventricular|pvc|pac)([ _-]?(heart)?beats?)?",
    re.IGNORECASE,
)
#: PhysioNet's symbols for the classes of beats, and for changes of rhythm and noise.
_BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ")
_OTHER_SYMBOLS = frozenset("+~|x")
#: With these in a table, S1 is a stimulus and not the first heart sound.
_STIMULUS_CODE = re.compile(r"S\s*(?![1-4]$)\d+")
_NOT_A_BEAT = re.compile(
    r"volume|slice|scan|mri|gradient|stim|resp|sync|blink|breath|button|^bad|"
    r"^(vol|tr|[srtv]\s*\d+)$",
    re.IGNORECASE,
)


def kind_columns(headings: list[str], cells: pd.DataFrame) -> pd.DataFrame:
    """Return the columns that tell the kind of each event."""
    kinds = _as_kinds(cells)
    numbers = as_numbers(cells)
    chosen = []
    for index, heading in enumerate(headings):
        names = set(kinds[index]) - {_UNNAMED}
        repeats = len(names) <= max(1, _MAX_DISTINCT_FRACTION * len(cells))
        is_headed = bool(_KIND_HEADING.search(heading))
        if not names or _OTHER_HEADING.search(heading):
            continue
        if numbers[index].count() < (kinds[index] != _UNNAMED).sum() / 2:
            # One word beside some of the rows, such as "ok", is a remark.
            is_remark = len(names) == 1 and _UNNAMED in set(kinds[index])
            is_known = bool(_beat_kinds(names)) or any(map(_NOT_A_BEAT.search, names))
            is_kind = is_headed or is_known or (repeats and not is_remark)
        else:
            may_be_codes = is_headed or (not heading and len(names) <= _MAX_UNHEADED_CODES)
            is_kind = may_be_codes and repeats and (numbers[index].dropna() % 1 == 0).all()
        if is_kind and len(headings) > 1:
            chosen.append(index)
    return kinds[chosen]


def beat_rows(
    cells: pd.DataFrame, kinds: pd.DataFrame, event: EventNames | None, path: Path
) -> pd.Series | None:
    """Return which rows are heartbeats, or None if all are alike and may be heartbeats.

    A row that a person has added with little more than its time is of the table's only kind.
    """
    is_unnamed = (kinds == _UNNAMED).all(axis=1) & (not kinds.columns.empty)
    n_filled = (_as_kinds(cells.drop(columns=kinds.columns)) != _UNNAMED).sum(axis=1)
    is_added = is_unnamed & ((n_filled <= 1) | (n_filled < n_filled[~is_unnamed].min()))
    if event is None:
        rows = _heartbeat_rows(kinds[~is_added], path)
    else:
        rows = _named_rows(cells[~is_added], kinds[~is_added], event, path)
    if rows is None:
        return None
    rows = rows.reindex(cells.index, fill_value=bool(rows.all()))
    says_no_kind = cells[kinds.columns].map(str.lower).isin(set(MISSING) - {""}).any(axis=1)
    is_lost = is_unnamed & ~rows & (is_added | ~says_no_kind)
    if is_lost.any():
        warn(
            f"These lines of {path} name no kind of event, and were left out: "
            f"{join_names(map(str, cells.index[is_lost]))}. If they are beats, name them so."
        )
    return rows


def _named_rows(
    cells: pd.DataFrame, kinds: pd.DataFrame, event: EventNames, path: Path
) -> pd.Series:
    """Return which rows hold the events that the user named."""
    names = set(_as_kinds(pd.DataFrame(np.ravel(event).astype(str)))[0])
    searched = _as_kinds(cells) if kinds.columns.empty else kinds
    if not names <= set(searched.to_numpy().ravel()):  # "R" may stand for "Pulse Artifact/R".
        searched = searched.map(lambda kind: kind if kind in names else kind.split("/", 1)[-1])
    matches = [rows for _, rows in searched.isin(names).items() if rows.any()]
    if not matches or not names <= set(searched.to_numpy().ravel()):
        found = "no column of events" if kinds.columns.empty else _count_kinds(kinds)
        raise ValueError(f"{path} has no event {event!r}. It has {found}.")
    if not all(rows.equals(matches[0]) for rows in matches):
        raise ValueError(
            f"In {path}, {event!r} marks different rows in different columns. Name the heartbeats "
            "by another column, or keep only one."
        )
    return matches[0]


def _heartbeat_rows(kinds: pd.DataFrame, path: Path) -> pd.Series | None:
    """Return which rows are plainly heartbeats, or None if all are alike and may be heartbeats."""
    matches = [column.isin(_beat_kinds(set(column))) for _, column in kinds.items()]
    matches = [rows for rows in matches if rows.any()]
    if matches:
        return min(matches, key=sum)
    if (kinds.nunique() > 1).any():
        raise ValueError(
            f"{path} holds several kinds of event: {_count_kinds(kinds)}. Name the one that marks "
            "the heartbeats with event= (--beat-event), or delete that column if all do."
        )
    if any(map(_NOT_A_BEAT.search, kinds.iloc[0])):
        raise ValueError(
            f"{path} holds only {_count_kinds(kinds)}, which are not heartbeats. Give a table of "
            "beats or, if these do mark the heartbeats, name them with event= (--beat-event)."
        )
    return None


def _as_kinds(cells: pd.DataFrame) -> pd.DataFrame:
    """Spell alike what means the same: 128 and 128.0, "S  1" and "S 1", and all missing values."""
    codes = as_numbers(cells).map("{:.15g}".format)
    text = cells.map(lambda cell: " ".join(cell.split()))
    is_missing = text.map(_NO_KIND.fullmatch).notna()
    return codes.where(codes != "nan", text).mask(is_missing, _UNNAMED)


def _beat_kinds(kinds: set[str]) -> set[str]:
    """Return the kinds that are plainly heartbeats, or none if each beat may be marked twice."""
    abnormal = set(filter(_ABNORMAL_BEAT.fullmatch, kinds))
    if "N" in kinds and kinds <= _BEAT_SYMBOLS | _OTHER_SYMBOLS:
        return kinds & _BEAT_SYMBOLS
    if {kind.lower() for kind in kinds - abnormal} in ({"normal"}, {"r"}):
        return kinds
    if any(map(_STIMULUS_CODE.fullmatch, kinds)):
        kinds = kinds - {"S1"}
    found = [names for pattern in _BEAT_NAMES if (names := set(filter(pattern.fullmatch, kinds)))]
    return found[0] | abnormal if len(found) == 1 else set()


def _count_kinds(kinds: pd.DataFrame) -> str:
    """List the kinds of each column, with the number of their rows."""
    return "; or ".join(
        join_names(f"{kind!r} ({count})" for kind, count in column.value_counts().items())
        for _, column in kinds.items()
    )
