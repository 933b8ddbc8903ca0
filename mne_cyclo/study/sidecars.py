"""The sidecars of a cleaned run: the source's, updated where needed, and its beats and volumes."""

from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
from mne.io import BaseRaw

from ..dsp.movements import overlaps
from ..dsp.resampling import RESAMPLED_CUTOFF, RESAMPLED_PASSBAND
from ..fmri import cardiac_regressors
from ..io.files import copy_file
from ..io.timing import DECIMALS, beats_table, volumes_table
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from .channels import FILTER_DECIMALS, cleaned_channels
from .corrections import set_aside
from .events import cleaned_events
from .layout import Run, write_json
from .source import Source
from .span_tables import SPAN_SUFFIXES, is_edited, span_tables
from .tables import MISSING, write_table

#: The suffixes of the tables that BIDS does not define.
OWN_SUFFIXES = ("beats", "volumes", "cardiac", *SPAN_SUFFIXES)
#: Tables by their suffix, each with the content of its JSON description.
Tables = dict[str, tuple[pd.DataFrame, dict[str, Any]]]
_CARDIAC_DESCRIPTION = {
    "Description": "Cardiac regressors for fMRI, with a row for each row of the table of volumes.",
    "time": {"Description": "The onset of the volume, from the first sample.", "Units": "s"},
    "doubtful": {
        "Description": "1 if the row rests on missed, extra or doubtful beats, or if the volume "
        "holds a movement, else 0."
    },
}


def write_tables(run: Run, folder: Path, source: Source, cleaned: BaseRaw, timing: Tables) -> None:
    """Write a run's tables and their JSON descriptions into a folder, and copy its stimuli."""
    channels = cleaned_channels(source.channels, source.raw.info["sfreq"], cleaned)
    events = cleaned_events(source.events, source.raw, cleaned, run.metadata("events.json"))
    tables = {
        "channels": (channels, run.metadata("channels.json")),
        "events": events,
        **timing,
    }
    for suffix in ("channels", "events", *OWN_SUFFIXES):
        if suffix in ("beats", "volumes"):  # They may hold corrections: see run_tables.py.
            continue
        if suffix in SPAN_SUFFIXES and is_edited(run.target(f"{suffix}.tsv")):
            set_aside(run.target(f"{suffix}.tsv"))
        table, description = tables.get(suffix, (None, {}))
        for extension in ("tsv", "json"):  # An earlier cleaning may have had more tables.
            run.target(f"{suffix}.{extension}").unlink(missing_ok=True)
        if table is not None:
            path = folder / run.target(f"{suffix}.tsv").name
            write_table(path, table)
            if description:
                write_json(path.with_suffix(".json"), description)
    if source.events.table is not None:
        _copy_stimuli(run, set(source.events.table.get("stim_file", ())))


def timing_tables(cleaning: Cleaning) -> tuple[Tables, list[str]]:
    """Return those of the package's own tables that the run has rows for, and any caution."""
    cleaner = pulse_cleaner(cleaning)
    beats = cleaner.beats_
    volumes = volumes_table(cleaning)
    onset = {"Description": "The time from the first sample.", "Units": "s"}
    tables = {suffix: pair for suffix, pair in span_tables(cleaning).items() if len(pair[0])}
    if len(beats):
        columns = {
            "onset": onset | {"Reference": beats.reference, "Source": beats.source},
            "quality": {"Description": "The confidence in the beat, from 0 to 1."},
        }
        tables["beats"] = (beats_table(cleaning).round(DECIMALS), columns)
    if len(volumes):
        columns = {
            "onset": onset,
            "scan": {"Description": "The number of the volume's scan in the recording, from 1."},
            "marked": {"Description": "1 if the scanner sent a marker for the volume, else 0."},
        }
        tables["volumes"] = (volumes.round(DECIMALS), columns)
    if len(volumes) and len(beats):
        # The times are rounded first, so that they are those of the saved table of volumes.
        times, durations = volumes[["onset", "duration"]].round(DECIMALS).to_numpy().T
        try:
            regressors = cardiac_regressors(beats, times, verbose="error")
        except ValueError as error:  # The cleaned EEG is of use without them.
            return tables, [f"There are no cardiac regressors. {error}"]
        regressors["doubtful"] |= overlaps(times, times + durations, cleaner.movements_)
        numeric = regressors.astype({"doubtful": int}).round(DECIMALS).reset_index()
        tables["cardiac"] = (numeric, _CARDIAC_DESCRIPTION)
    return tables, []


def _copy_stimuli(run: Run, names: set[str]) -> None:
    """Copy the files that the events name, which BIDS seeks in the derivative's own folder."""
    for name in map(PurePosixPath, names):
        path = run.root / "stimuli" / name
        if not name.is_absolute() and ".." not in name.parts and path.is_file():
            copy_file(path, run.derivatives / "stimuli" / name)


def recording_metadata(run: Run, source: BaseRaw, cleaned: BaseRaw) -> dict[str, Any]:
    """Return the source's ``eeg.json``, with all that BIDS requires and with any resampling."""
    entities = dict(entity.partition("-")[::2] for entity in run.source.stem.split("_"))
    required = {
        "TaskName": entities.get("task", MISSING),
        "EEGReference": MISSING,
        "PowerLineFrequency": MISSING,
        "SoftwareFilters": MISSING,
    }
    sfreq = cleaned.info["sfreq"]
    metadata = required | run.metadata("eeg.json") | {"SamplingFrequency": sfreq}
    if sfreq == source.info["sfreq"]:
        return metadata
    lowpass = {
        "Type": "zero-phase low-pass, Kaiser-windowed sinc",
        "half-amplitude cutoff (Hz)": round(RESAMPLED_CUTOFF * sfreq, FILTER_DECIMALS),
        "passband edge (Hz)": round(RESAMPLED_PASSBAND * sfreq, FILTER_DECIMALS),
    }
    filters = metadata["SoftwareFilters"]
    earlier = filters if isinstance(filters, dict) else {}
    return metadata | {"SoftwareFilters": earlier | {"Anti-aliasing for resampling": lowpass}}
