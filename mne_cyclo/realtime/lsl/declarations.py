"""What a stream's description says of its channels, in the words of the amplifiers' programs."""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from mne_lsl.lsl import StreamInfo

VOLTAGE_TYPES = ("eeg", "ecg", "eog", "emg", "seeg", "ecog", "dbs", "bio")
#: MNE's type for an amplifier's counters and clocks, which no cleaner touches or reads.
COUNTER_TYPE = "syst"
#: BrainVision's RDA client numbers its markers in the channel of this name, and calls it a marker.
MARKER_INDEX = "MkIdx"
#: The channels of Brain Products' programs that their names alone tell from EEG.
_TYPES_BY_LABEL = {
    "triggerStream": "stim",
    **dict.fromkeys([MARKER_INDEX, "SampleCounter", "STESync"], COUNTER_TYPE),
}
#: MNE's name of each type that a program may declare.
_TYPES = {
    **{kind: kind for kind in (*VOLTAGE_TYPES, "stim", "misc", COUNTER_TYPE)},
    **dict.fromkeys(["trigger", "triggers", "trg", "status", "marker", "markers", "din"], "stim"),
    **dict.fromkeys(["aux", "acc", "accelerometer"], "misc"),
    **dict.fromkeys(["counter", "samplecounter", "syncpulse"], COUNTER_TYPE),
    "ekg": "ecg",
}
#: The fields in which Brain Products' and EGI's programs give the factor from number to unit.
_FACTOR_FIELDS = ("scaling_factor", "scalingfactor", "conversion")


class Declaration(NamedTuple):
    """One channel's fields as text. Those that are absent are empty."""

    label: str = ""
    type: str = ""
    unit: str = ""
    factor: str = ""

    @property
    def mne_type(self) -> str | None:
        """The type that MNE has for such a channel, or None if the fields do not tell."""
        if self.label in _TYPES_BY_LABEL:
            return _TYPES_BY_LABEL[self.label]
        kind = _TYPES.get(self.type.casefold())
        # The BrainAmp's program declares its triggers as EEG or AUX, with a unit that tells.
        return "stim" if self.unit.casefold() == "code" and kind != COUNTER_TYPE else kind


def read_declarations(description: "StreamInfo") -> list[Declaration]:
    """Return a declaration for each channel that the stream describes."""
    declarations = []
    node = description.desc.child("channels").child("channel")
    while not node.empty():
        fields = ("label", "type", "unit", *_FACTOR_FIELDS)
        label, kind, unit, *factors = (node.child_value(field).strip() for field in fields)
        declarations.append(Declaration(label, kind, unit, next(filter(None, factors), "")))
        node = node.next_sibling("channel")
    return declarations


def read_band(description: "StreamInfo") -> tuple[float, float]:
    """Return the edges in Hz of the band that the stream has, as mne-lsl or EGI declare them."""
    highpass, lowpass = (
        as_number(
            description.desc.child("filters").child_value(edge)
            or description.desc.child("filtering").child(edge).child_value("cutoff")
        )
        for edge in ("highpass", "lowpass")
    )
    return highpass or 0.0, lowpass or description.sfreq / 2


def as_number(text: str) -> float | None:
    """Return the finite number in a text, which may have a decimal comma, or else None."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
