"""Reading one run of a BIDS data set, with the sidecars that it inherits and no others.

MNE-BIDS names the events, through its one public reader of a single table. Its ``read_raw_bids``
(0.20) is not used. It drops the markers of the recording's own file, gives a run without sidecars
those of its neighbour, refuses channels that are listed in another order, and passes over a table
that is separated by spaces.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from mne.io import BaseRaw

from .._log import held_warnings
from .._typing import Array
from ..containers import wrap
from ..containers.base import is_named
from ..io.eeg import open_eeg
from .channels import apply_channels, apply_electrodes
from .events import Events, merge_events
from .layout import Run
from .tables import MISSING, read_table

#: Events within this many seconds are at the same time. It only allows for rounding.
_SAME_TIME = 1e-5


@dataclass(frozen=True)
class Source:
    """A recording, whose data may not be loaded, with its tables and any cautions about them."""

    raw: BaseRaw
    channels: pd.DataFrame
    events: Events
    cautions: list[str]

    def resolve(self, name: str) -> str | Array:
        """Return what ``raw`` calls an event that ``events.tsv`` may have renamed, or its times."""
        markers = self.events.markers
        annotations = self.raw.annotations
        own = annotations.onset[is_named(annotations, name)]
        times = np.union1d(own, markers.onset[is_named(markers, name)])
        if len(times) == len(np.unique(own)):
            return name
        for other, other_times in wrap(self.raw).event_times_by_name().items():
            if len(other_times) == len(times) and np.allclose(other_times, times, 0, _SAME_TIME):
                return other
        return times


def read_source(run: Run) -> Source:
    """Read a run. Nothing is written to its data set."""
    try:
        with held_warnings() as doubts:
            raw = open_eeg(run.source, preload=False)
    except ValueError as error:  # Its message has the whole path, which differs between machines.
        cause = error.__cause__ or error
        raise ValueError(f"It cannot be read: {str(cause) or type(cause).__name__}") from error
    raw, channels, cautions = apply_channels(run, raw)
    apply_electrodes(run, raw)
    events = merge_events(run, raw)
    line_frequency = run.metadata("eeg.json").get("PowerLineFrequency")
    if isinstance(line_frequency, int | float):
        raw.info["line_freq"] = line_frequency
    for path, text in acquisition_times(run).items():
        try:
            raw.set_meas_date(_as_utc(datetime.fromisoformat(text)))
        except (ValueError, OverflowError):
            cautions.append(f"The acq_time {text!r} in {path.name} is no date, and was ignored.")
    return Source(raw, channels, events, [*doubts, *cautions, *events.cautions])


def _as_utc(date: datetime) -> datetime:
    """Keep the clock time of a date without a zone, as MNE does with that in a recording's file.

    The machine's own zone would make the result depend on the machine, and Windows knows no zone
    before 1970, where anonymised dates lie.
    """
    return date.astimezone(UTC) if date.tzinfo else date.replace(tzinfo=UTC)


def acquisition_times(run: Run) -> dict[Path, str]:
    """Return the run's start by the ``scans.tsv`` that gives it, which overrides the file's own."""
    times = {}
    for path in run.candidates("scans.tsv"):
        table = read_table(path, ("filename",))
        for name, text in zip(table["filename"], table.get("acq_time", ()), strict=False):
            if Path(name).stem == run.source.stem and text != MISSING:
                times[path] = text
    return times
