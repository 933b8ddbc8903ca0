"""The tables that go with a cleaned run: the source's own, with only what has changed altered."""

import csv
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io.constants import FIFF

from .layout import Run, write_json

_AS_IS: dict[str, Any] = {"sep": "\t", "quoting": csv.QUOTE_NONE}


def _read(paths: list[Path]) -> pd.DataFrame | None:
    if not paths:
        return None
    return pd.read_csv(paths[-1], dtype=str, keep_default_na=False, encoding="utf-8-sig", **_AS_IS)


def write_tables(run: Run, folder: Path, source: mne.io.BaseRaw, cleaned: mne.io.BaseRaw) -> None:
    """Write the channels and the events into a folder."""
    for kind, table in (
        ("channels", _channels(run, cleaned)),
        ("events", _events(run, source.annotations, cleaned)),
    ):
        if table is not None:
            path = folder / run.target(f"{kind}.tsv").name
            table.to_csv(path, index=False, na_rep="n/a", lineterminator="\n", **_AS_IS)
            if legend := run.metadata(f"{kind}.json"):
                write_json(path.with_suffix(".json"), legend)


def _channels(run: Run, raw: mne.io.BaseRaw) -> pd.DataFrame | None:
    if (table := _read(run.sidecars("channels.tsv"))) is None:
        return None
    volts = [ch["ch_name"] for ch in raw.info["chs"] if ch["unit"] == FIFF.FIFF_UNIT_V]
    table.loc[table["name"].isin(volts), "units"] = "µV"  # as BrainVision files are written
    return table


def _events(run: Run, known: mne.Annotations, raw: mne.io.BaseRaw) -> pd.DataFrame | None:
    """Give the source's events, and the annotations that cleaning added or that they lack."""
    table, marks = _read(run.sidecars("events.tsv")), raw.annotations
    old = set() if table is None else set(known.description)
    is_new = np.array([name not in old for name in marks.description], bool)
    if not is_new.any():
        return table
    names = [" ".join(name.split()) for name in marks.description[is_new]]
    times = {"onset": marks.onset[is_new] - raw.first_time, "duration": marks.duration[is_new]}
    added = pd.DataFrame(times | {"trial_type": names})
    if table is None:
        return added
    if "trial_type" not in table and "value" in table:  # which then names the events
        table["trial_type"] = table["value"]
    joined = pd.concat([table, added], ignore_index=True)
    return joined.iloc[np.argsort(pd.to_numeric(joined["onset"], "coerce"), kind="stable")]
