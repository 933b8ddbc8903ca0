"""Choosing the rows that are heartbeats, in a table that may hold several kinds of event.

The names and thresholds in this module were chosen by judgement.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..containers.base import HEARTBEAT, join_names
from .text_tables import MISSING, as_numbers

#: What ``event=`` takes: the name or the code of a kind of event, or several.
EventNames: TypeAlias = str | float | Sequence[str | float]

#: In a column of kinds, at most this fraction of the cells is distinct. Amplitudes and time stamps
#: have more distinct values.
_MAX_DISTINCT_FRACTION = 0.5
#: Whole numbers without a heading are codes of events if there are at most this many of them.
_MAX_UNHEADED_CODES = 5
_UNNAMED = "n/a"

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


def named_rows(
    cells: pd.DataFrame, kinds: pd.DataFrame, event: EventNames, path: Path
) -> pd.Series:
    """Return which rows hold the events that the user named."""
    names = set(_as_kinds(pd.DataFrame(np.ravel(event).astype(str)))[0])
    searched = _as_kinds(cells) if kinds.columns.empty else kinds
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


def heartbeat_rows(kinds: pd.DataFrame, path: Path) -> pd.Series | None:
    """Return which rows are plainly heartbeats, or None if all are alike and may be heartbeats."""
    if set(kinds.to_numpy().ravel()) == {HEARTBEAT, _UNNAMED}:  # Rows were added to a saved table.
        return pd.Series(True, kinds.index)
    matches = [column.isin(_beat_kinds(set(column))) for _, column in kinds.items()]
    matches = [rows for rows in matches if rows.any()]
    if matches:
        return min(matches, key=sum)
    if (kinds.nunique() > 1).any():
        raise ValueError(
            f"{path} holds several kinds of event: {_count_kinds(kinds)}. Name the one that marks "
            "the heartbeats with event=, or delete that column if all do."
        )
    if any(map(_NOT_A_BEAT.search, kinds.iloc[0])):
        raise ValueError(
            f"{path} holds only {_count_kinds(kinds)}, which are not heartbeats. Give a table of "
            "beats or, if these do mark the heartbeats, name them with event=."
        )
    return None


def _as_kinds(cells: pd.DataFrame) -> pd.DataFrame:
    """Spell alike what means the same: 128 and 128.0, "S  1" and "S 1", and all missing values."""
    codes = as_numbers(cells).map("{:.15g}".format)
    text = cells.map(lambda cell: " ".join(cell.split()))
    return codes.where(codes != "nan", text).mask(text.map(str.lower).isin(MISSING), _UNNAMED)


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
