"""Telling the scanner's markers from stimuli, and handing both to a stream with its samples."""

import re
from dataclasses import dataclass

import mne
import numpy as np

from ..._log import held_warnings
from ...containers.base import short_name
from ...gradient.markers import is_event, is_scanner_name
from ...gradient.remover import GradientRemover
from .markers import PlacedMarker

#: The text of a marker that may be the code of a trigger port, which has at most 24 bits.
_CODE = r"\d{1,8}"
#: The trigger channel that is made of a marker stream's codes. It is named like a port, so that its
#: events are known by their codes and never by the channel.
_CODES = "EventsStream"


@dataclass(frozen=True)
class VolumeMarker:
    """Which markers are the volumes: those of ``name`` or, with None, any named like them."""

    name: str | None = None
    #: The names that a calibration has shown to mark something else.
    others: tuple[str, ...] = ()

    def matches(self, name: str) -> bool:
        """Tell whether a marker of this name marks a volume."""
        if self.name is not None:
            return short_name(name) == short_name(self.name)
        return is_scanner_name(name) and "slice" not in name.lower() and name not in self.others


def find_volume_marker(raw: mne.io.BaseRaw, markers: list[PlacedMarker]) -> VolumeMarker:
    """Check a calibration's markers, which are also its annotations, against its artifact."""
    codes = np.zeros((1, raw.n_times))
    for sample, name in markers:
        if re.fullmatch(_CODE, text := short_name(name)):
            codes[0, sample] = int(text)
    if not (codes.any() or any(is_scanner_name(marker.name) for marker in markers)):
        return VolumeMarker()
    # A number says nothing of its meaning. The survey guesses only among trigger channels' codes.
    channel = mne.io.RawArray(codes, mne.create_info([_CODES], raw.info["sfreq"], "stim"))
    with held_warnings():  # the fit gives them
        survey = GradientRemover().find_scans(
            raw.copy().add_channels([channel], force_update_info=True)
        )
    if survey.marker is None or not survey.scans:
        return VolumeMarker()
    if survey.check.kind == "volume":
        return VolumeMarker(survey.marker)
    return VolumeMarker(others=(survey.marker,))


def as_hints(
    markers: list[PlacedMarker], volume: VolumeMarker, first: int
) -> tuple[list[int], dict[str, list[int]]]:
    """Return a stream's ``volumes`` and ``stimuli`` for the block that begins at ``first``."""
    volumes: list[int] = []
    stimuli: dict[str, list[int]] = {}
    for sample, name in markers:
        if volume.matches(name):
            volumes.append(sample - first)
        elif is_event(name):
            stimuli.setdefault(name, []).append(sample - first)
    return volumes, stimuli
