"""A run's ``channels.tsv`` and ``electrodes.tsv``: applied to the recording, and written again."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw

from ..containers.base import join_names
from ..dsp.resampling import RESAMPLED_CUTOFF
from ..io.content import unit_symbols
from ..io.eeg import with_true_units
from ..io.text import read_json
from ..io.units import ELECTRODE_TYPES, Listing
from .layout import Run
from .tables import MISSING, read_table, unquoted, with_first_columns

#: MNE's channel type for each of BIDS's. Any other is ``misc``.
_MNE_TYPES = {
    **{name.upper(): name for name in ELECTRODE_TYPES},
    **{name.upper(): name for name in ("resp", "gsr", "misc")},
    "VEOG": "eog",
    "HEOG": "eog",
    "TRIG": "stim",
    "TEMP": "temperature",
}
_BIDS_TYPES = {mne_type: name for name, mne_type in reversed(_MNE_TYPES.items())}
#: The decimals of a filter's frequencies in Hz.
FILTER_DECIMALS = 3
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
#: The coordinate systems whose x axis points to the nose and y axis to the left. In the others, as
#: in MNE's, x points to the right and y to the nose.
_NOSE_FIRST_SYSTEMS = ("CTF", "4DBti", "KitYokogawa", "EEGLAB", "EEGLAB-HJ")


def apply_channels(run: Run, raw: BaseRaw) -> tuple[BaseRaw, pd.DataFrame, list[str]]:
    """Give a recording the units, types and bad channels of the table that applies to it.

    Return it, the table with a row for each channel in the recording's order, and any cautions.
    """
    path = run.table("channels.tsv")
    table = pd.DataFrame({"name": raw.ch_names}, dtype=object)
    cautions: list[str] = []
    if path is not None:
        table, cautions = _match_rows(read_table(path, ("name",)), raw, path)
    table = with_first_columns(table, ("name", "type", "units")).astype(object).fillna(MISSING)
    table["type"] = [
        _BIDS_TYPES.get(own, "MISC") if listed == MISSING else listed.upper()
        for listed, own in zip(table["type"], raw.get_channel_types(), strict=True)
    ]
    types = [_MNE_TYPES.get(name, "misc") for name in table["type"]]
    listing = Listing(path.name if path else "a channels.tsv", types, list(table["units"]))
    raw, doubts = with_true_units(raw, run.source, listing)
    units = [channel["unit"] for channel in raw.info["chs"]]
    raw.set_channel_types(dict(zip(raw.ch_names, types, strict=True)), on_unit_change="ignore")
    for channel, kind, unit in zip(raw.info["chs"], types, units, strict=True):
        if kind not in ELECTRODE_TYPES:  # A carbon-wire loop records volts when called MISC too.
            channel["unit"] = unit
    if "status" in table:
        table["status"] = table["status"].str.lower()
        raw.info["bads"] = list(table["name"][table["status"] == "bad"])
    return raw, table, [*cautions, *doubts]


def _match_rows(table: pd.DataFrame, raw: BaseRaw, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """Pair rows and channels by name, for an inherited table may have other rows or their order."""
    by_loose_name = {_loose(name): name for name in raw.ch_names}
    names = pd.Index(
        [
            name if name in raw.ch_names else by_loose_name.get(_loose(name), name)
            for name in table["name"]
        ]
    )
    if names.has_duplicates:
        repeated = join_names(names[names.duplicated()].unique())
        raise ValueError(f"{path.name} lists {repeated} twice. Give each channel one row.")
    unlisted = [
        name
        for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        if name not in names and kind != "stim"
    ]
    if unlisted and len(names) == len(raw.ch_names):
        unknown = join_names(name for name in names if name not in raw.ch_names)
        raise ValueError(
            f"{path.name} lists {unknown}, but the recording has {join_names(unlisted)}. Give "
            "the channels the same names in both."
        )
    matched = table.set_axis(names).reindex(raw.ch_names).assign(name=raw.ch_names)
    caution = (
        f"{path.name} does not list {join_names(unlisted)}, whose types were taken from the "
        "recording."
    )
    return matched.reset_index(drop=True), [caution] if unlisted else []


def _loose(name: str) -> str:
    return unquoted(name).replace(" ", "").lower()


def apply_electrodes(run: Run, raw: BaseRaw) -> None:
    """Set the electrodes' positions, if they have a known unit. They serve only for the figures."""
    for path in run.positions("electrodes.tsv"):
        space = [entity for entity in path.name.split("_") if entity.startswith("space-")]
        systems = [
            system
            for system in run.positions("coordsystem.json")
            if space == [entity for entity in system.name.split("_") if entity.startswith("space-")]
        ]
        system = read_json(systems[0]) if systems else {}
        if system.get("EEGCoordinateUnits") not in _METRES:
            continue
        table = read_table(path, ("name", "x", "y", "z"))
        positions = table[["x", "y", "z"]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        positions = positions * _METRES[system["EEGCoordinateUnits"]]
        if system.get("EEGCoordinateSystem") in _NOSE_FIRST_SYSTEMS:
            positions = positions[:, [1, 0, 2]] * [-1, 1, 1]
        by_name = dict(zip(map(unquoted, table["name"]), positions, strict=True))
        montage = mne.channels.make_dig_montage(by_name, coord_frame="head")
        raw.set_montage(montage, on_missing="ignore")
        return


def cleaned_channels(table: pd.DataFrame, source_sfreq: float, cleaned: BaseRaw) -> pd.DataFrame:
    """Return the source's table, with the units and the rate that the derivative has."""
    table = table.copy()
    is_trigger = np.array(cleaned.get_channel_types()) == "stim"
    for symbol, written in (("V", "µV"), ("S", "S")):
        table.loc[np.array(unit_symbols(cleaned)) == symbol, "units"] = written
    sfreq = cleaned.info["sfreq"]
    if "sampling_frequency" in table:  # An EDF file's slower channels have been resampled too.
        is_other = pd.to_numeric(table["sampling_frequency"], "coerce") != sfreq
        table.loc[is_other, "sampling_frequency"] = str(sfreq)
    if sfreq != source_sfreq and "high_cutoff" in table:
        cutoff = round(RESAMPLED_CUTOFF * sfreq, FILTER_DECIMALS)
        is_lower = pd.to_numeric(table["high_cutoff"], "coerce") <= cutoff
        table.loc[~is_lower, "high_cutoff"] = str(cutoff)
        table.loc[is_trigger, "high_cutoff"] = MISSING  # They are not filtered.
    return table
