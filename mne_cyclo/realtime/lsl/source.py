"""What a session needs of a source of samples, be it a stream or a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import mne

from ..._typing import Array

#: The longest that a source waits for samples, in seconds, so that Ctrl-C takes effect at once.
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Channels:
    """A source's channels, and the form in which they travel through LSL."""

    info: mne.Info
    #: Each channel's unit as LSL spells it.
    units: list[str]
    #: The factors from those units to MNE's, of shape (n_channels, 1).
    scales: Array
    #: A type of float that holds the source's numbers exactly.
    dtype: str
    #: The channels of voltages whose unit is not known, and is taken for microvolts.
    without_unit: list[str]


class SampleSource(Protocol):
    """A source of stamped samples."""

    name: str
    channels: Channels
    #: The files that are read, which nothing may overwrite.
    files: list[Path]
    #: Whether no more samples will ever come.
    has_ended: bool

    def pull(self) -> tuple[Array, Array]:
        """Wait briefly. Return new samples (n_channels, n_times) in MNE's units, and LSL times."""

    def close(self) -> None:
        """Let go of the source."""
