"""The markers that come beside the EEG: their names, and the samples that they belong to."""

import re
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .stamped import StampedBlock, join

# These values were chosen by judgement. Times are in seconds.

#: A marker may arrive this long after its sample.
MAX_LATENESS = 300.0
#: Blocks that are stamped on arrival may overlap in time by this much.
_OVERLAP = 0.1
#: The time stamp of a marker with an index may be this far from that of its sample.
_INDEX_REACH = 1.0
#: Time stamps that differ by less than this were made from the same reading of the clock.
_EXACT = 1e-6

#: BrainVision's types of the markers that it names like "S  1" and "R128".
_TYPES = {"S": "Stimulus", "R": "Response"}


class Marker(NamedTuple):
    """A marker as it arrives."""

    #: Its type and text, as MNE names a marker of a BrainVision file.
    name: str
    #: Its LSL time in seconds.
    time: float
    #: The value that the channel ``MkIdx`` takes at its sample, if it says so.
    number: int | None = None


class PlacedMarker(NamedTuple):
    """A marker at a sample of the source. Lost samples that were filled in count."""

    sample: int
    name: str


def parse_marker(text: str, time: float) -> Marker:
    """Return the marker that a stream has sent as some text."""
    number = None
    if match := re.fullmatch(r"mk(\d+)=(.*)", text, re.DOTALL):  # as the RDA client writes them
        number, text = int(match[1]), match[2]
    if re.fullmatch(r"[SR] *\d+", text):
        text = f"{_TYPES[text[0]]}/{text}"
    elif not text.startswith(("Stimulus/", "Response/", "Comment/")):
        # Without a type, a text such as "bad answer" would make MNE reject the data there.
        text = f"Comment/{text}"
    return Marker(text, time, number)


class MarkerPlacer:
    """Finds each marker's sample, whether it arrives before or after that sample.

    ``index_rows`` holds the row of the channel that numbers the markers, if there is one.
    """

    def __init__(self, sfreq: float, index_rows: Array) -> None:
        self._period = 1 / sfreq
        self._index_rows = index_rows
        self._blocks: deque[StampedBlock] = deque()
        self._n_samples = 0
        self._waiting: list[Marker] = []

    def __call__(
        self, blocks: Iterable[StampedBlock], markers: Iterable[Marker], is_last: bool = False
    ) -> list[PlacedMarker]:
        """Take the next samples and markers, and return the markers whose sample is now certain.

        Those from before the first sample, or after the last, are never returned.
        """
        for block in blocks:
            self._blocks.append(block._replace(data=block.data[self._index_rows]))
            self._n_samples += len(block.stamps)
        self._waiting.extend(markers)
        if not self._blocks:
            return []
        now = self._blocks[-1].stamps[-1]
        placed, waiting = [], []
        for marker in self._waiting:
            if marker.time > now + self._period / 2:
                waiting.append(marker)
                continue
            sample, is_certain = self._locate(marker, now)
            if not (is_certain or is_last):
                waiting.append(marker)
            elif sample is not None:
                placed.append(PlacedMarker(sample, marker.name))
        self._waiting = waiting
        while len(self._blocks) > 1 and self._blocks[1].stamps[-1] < now - MAX_LATENESS:
            self._blocks.popleft()
        return placed

    def _locate(self, marker: Marker, now: float) -> tuple[int | None, bool]:
        """Return the best sample so far, and whether no later one can be better."""
        is_indexed = marker.number is not None and len(self._index_rows) > 0
        reach = _INDEX_REACH if is_indexed else _OVERLAP
        recent = self._since(marker.time - reach)
        first = self._n_samples - len(recent.stamps)
        distances = np.abs(recent.stamps - marker.time)
        if is_indexed:
            is_own = recent.data[0] == marker.number
            onsets = np.flatnonzero(np.diff(is_own, prepend=False) & is_own & (distances < reach))
            if len(onsets):
                return first + int(onsets[0]), True
        nearest = int(np.argmin(distances))
        is_certain = now > marker.time + reach or (distances[nearest] < _EXACT and not is_indexed)
        if recent.stamps[nearest] > marker.time + self._period / 2:
            if not nearest:
                return None, is_certain
            # A long gap is filled in only in part. What happened in the rest belongs to the gap.
            nearest -= int(recent.is_lost[nearest - 1])
        return first + nearest, is_certain

    def _since(self, time: float) -> StampedBlock:
        """Return the samples from one before a time on, or all that are kept."""
        blocks = []
        for block in reversed(self._blocks):
            blocks.append(block)
            if block.stamps[0] < time:
                break
        return join(blocks[::-1])
