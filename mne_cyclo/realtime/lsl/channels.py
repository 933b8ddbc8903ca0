"""The types and units of a source's channels, from what it declares and what the user says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import mne
import numpy as np
from mne.io.constants import FIFF

from ..._typing import Array
from .declarations import (
    COUNTER_TYPE,
    VOLTAGE_TYPES,
    Declaration,
    as_number,
    read_band,
    read_declarations,
)

if TYPE_CHECKING:
    from mne_lsl.lsl import StreamInfo

#: The power of ten of each unit, by its spellings. mne-lsl itself writes the power.
_POWERS = {
    **dict.fromkeys(["v", "volt", "volts", "0"], 0),
    **dict.fromkeys(["mv", "millivolt", "millivolts", "-3"], -3),
    **dict.fromkeys(["uv", "μv", "microvolt", "microvolts", "-6"], -6),
    **dict.fromkeys(["nv", "nanovolt", "nanovolts", "-9"], -9),
}
#: The spellings that LSL's conventions and mne-lsl both know, where there is one.
_SPELLINGS = {0: "volts", -3: "millivolts", -6: "microvolts", -9: "-9"}
#: The unit of a converter's own numbers, whose size only a factor can give.
COUNTS = "counts"
#: The number of codes that a trigger port of 16 bits has.
_N_CODES = 2**16


@dataclass(frozen=True)
class ChannelOptions:
    """What the user says of the channels, which overrides what the source declares."""

    #: MNE's type of some channels, by their names.
    types: Mapping[str, str] = field(default_factory=dict)
    #: The channels to pass on uncleaned.
    bads: Sequence[str] = ()
    #: The unit of all voltages, or None to take those that are declared. A number before it, as
    #: in "0.5uV", replaces the declared factors too.
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.unit is not None:
            _parse_unit(self.unit)


@dataclass(frozen=True, kw_only=True)
class Channels:
    """A source's channels, and the form in which they travel through LSL."""

    info: mne.Info
    #: The factors from the source's numbers to ``units``, of shape (n_channels, 1).
    factors: Array
    #: Each channel's unit as LSL spells it.
    units: list[str]
    #: The factors from those units to MNE's, of shape (n_channels, 1).
    scales: Array
    #: The type of the source's numbers.
    dtype: np.dtype
    #: The edges in Hz of the source's band.
    band: tuple[float, float]
    #: The declared unit of each voltage whose size is not known, and is taken for microvolts.
    without_unit: dict[str, str]

    def rows(self, *types: str) -> Array:
        """Return the rows of the channels of some of MNE's types."""
        return np.flatnonzero(np.isin(self._types, types))

    def pick(self, names: Sequence[str]) -> "Channels":
        """Return some of the channels, in the order of their names."""
        if missing := [name for name in names if name not in self.info.ch_names]:
            raise ValueError(
                f"The stream's description has no channel {missing[0]!r}. Do not rename or add "
                "channels before the cleaning."
            )
        rows = [self.info.ch_names.index(name) for name in names]
        return replace(
            self,
            info=mne.pick_info(self.info, rows),
            factors=self.factors[rows],
            units=[self.units[row] for row in rows],
            scales=self.scales[rows],
            without_unit={name: unit for name, unit in self.without_unit.items() if name in names},
        )

    def to_mne(self, numbers: Array) -> Array:
        """Return the source's numbers, of shape (n_channels, n_times), as MNE has such data."""
        data = numbers * (self.factors * self.scales)
        rows = self.rows("stim")
        codes = data[rows]
        # Brain Products' programs send -1 while the code stays, which MNE would read as code 1.
        codes[codes == -1] = 0
        if self.dtype == np.int16:
            codes %= _N_CODES  # the port's highest bit, often the scanner's, arrives as the sign
        data[rows] = codes
        return data

    @cached_property
    def _types(self) -> Array:
        return np.array(self.info.get_channel_types())


def channels_of_stream(description: "StreamInfo", options: ChannelOptions) -> Channels:
    """Return the channels of an LSL stream."""
    n = description.n_channels
    declared = read_declarations(description)
    is_labelled = len(declared) == n and all(channel.label for channel in declared)
    declared = [*declared, *[Declaration()] * n][:n]
    if is_labelled:
        info = description.get_channel_info()
    else:  # mne-lsl would drop all that is declared, and give a low-pass of 0.5 Hz
        names = [channel.label or str(row) for row, channel in enumerate(declared)]
        kind = Declaration(type=description.stype.strip()).mne_type or "misc"
        info = mne.create_info(names, description.sfreq, kind)
    types = zip(info.ch_names, (channel.mne_type for channel in declared), strict=True)
    info.set_channel_types({name: kind for name, kind in types if kind}, on_unit_change="ignore")
    return _channels(info, declared, np.dtype(description.dtype), read_band(description), options)


def channels_of_file(raw: mne.io.BaseRaw, options: ChannelOptions) -> Channels:
    """Return the channels of a recording, which MNE has read in volts."""
    if options.unit is not None:
        raise ValueError("--unit is for a stream. A file gives its own units, so leave it out.")
    info = raw.info
    declared = [Declaration(unit="0")] * info["nchan"]
    return _channels(info, declared, np.dtype(float), (info["highpass"], info["lowpass"]), options)


def check_size_is_known(channels: Channels, option: str) -> None:
    """Refuse voltages in counts of unknown size. ``option`` is how the user gives a unit."""
    if names := [name for name, unit in channels.without_unit.items() if unit == COUNTS]:
        raise ValueError(
            f"The stream sends {len(names)} channels, such as {names[0]}, as counts without a "
            f"usable scale factor, so their size in volts is not known. Give the size of one "
            f"count, as in {option}, or have the amplifier's program send microvolts."
        )


def _channels(
    info: mne.Info,
    declared: Sequence[Declaration],
    dtype: np.dtype,
    band: tuple[float, float],
    options: ChannelOptions,
) -> Channels:
    info = _corrected(info, options)
    units = [channel.unit or "none" for channel in declared]
    factors, scales = np.ones((2, len(units), 1))
    without_unit = {}
    for row, kind in enumerate(info.get_channel_types()):
        channel = info["chs"][row]
        channel.update(unit_mul=FIFF.FIFF_UNITM_NONE, cal=1.0, range=1.0)
        if kind in ("stim", COUNTER_TYPE):
            continue
        factor, power = _size(declared[row], kind in VOLTAGE_TYPES, options.unit)
        factors[row] = factor or 1.0
        if factor is None:
            units[row] = COUNTS
        elif power is not None:
            units[row], scales[row] = _SPELLINGS[power], 10.0**power
            channel["unit"] = FIFF.FIFF_UNIT_V
        if kind in VOLTAGE_TYPES and (factor is None or power is None):
            without_unit[channel["ch_name"]] = units[row]
            scales[row] = 10.0 ** _POWERS["microvolts"]
    return Channels(
        info=info,
        factors=factors,
        units=units,
        scales=scales,
        dtype=dtype,
        band=band,
        without_unit=without_unit,
    )


def _size(
    declared: Declaration, is_voltage: bool, given: str | None
) -> tuple[float | None, int | None]:
    """Return a channel's factor, and the power of ten of its volts. None is for not known."""
    unit = declared.unit.casefold()
    factor = (as_number(declared.factor) or None) if declared.factor else 1.0
    # mne-lsl writes 0 for a channel without a unit as well.
    power = _POWERS.get(unit) if is_voltage or unit != "0" else None
    if unit in ("count", COUNTS):
        factor, power = (factor, _POWERS["microvolts"]) if declared.factor else (None, None)
    if given is not None and (is_voltage or power is not None):
        given_factor, power = _parse_unit(given)
        factor = given_factor or factor or 1.0
    return factor, power


def _parse_unit(text: str) -> tuple[float | None, int]:
    """Return the number in a text such as "0.5uV", if it has one, and the unit's power of ten."""
    match = re.fullmatch(r"(.*?) *([muμn]?v)", text.strip().casefold())
    if match is None or (match[1] and not as_number(match[1])):
        raise ValueError(
            f"The unit is V, mV, uV or nV, or the size of one count, as in 0.5uV; got {text!r}."
        )
    return as_number(match[1]), _POWERS[match[2]]


def _corrected(info: mne.Info, options: ChannelOptions) -> mne.Info:
    if missing := [name for name in (*options.types, *options.bads) if name not in info.ch_names]:
        raise ValueError(
            f"There is no channel {missing[0]!r}. There are {', '.join(info.ch_names)}."
        )
    info = info.copy().set_channel_types(dict(options.types), on_unit_change="ignore")
    info["bads"] = list(dict.fromkeys([*info["bads"], *options.bads]))
    if not len(mne.pick_types(info, eeg=True)):
        raise ValueError(
            "The source declares no good EEG channel. Set the stream's type to EEG in the program "
            "that sends it, or name the channels, as in --types Fp1=eeg Fp2=eeg."
        )
    return info
