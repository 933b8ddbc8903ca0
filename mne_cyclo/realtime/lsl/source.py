"""What a session needs of a source of samples, be it a stream or a file."""

from pathlib import Path
from typing import Protocol

from ..._typing import Array
from .channels import Channels
from .markers import Marker

#: The longest that a source waits for samples, in seconds, so that Ctrl-C takes effect at once.
POLL_SECONDS = 0.1
#: The seconds for streams to answer. LSL asks the computers of KnownPeers only after 0.5 s.
SEARCH_SECONDS = 1.0
#: The seconds for a stream that has answered to let us connect. Chosen by judgement.
CONNECT_SECONDS = 5.0


class SampleSource(Protocol):
    """A source of stamped samples."""

    name: str
    channels: Channels
    #: The files that are read, which nothing may overwrite.
    files: list[Path]
    #: Whether no more samples will ever come.
    has_ended: bool
    #: Whether markers may come beside the samples.
    reads_markers: bool

    def pull(self) -> tuple[Array, Array]:
        """Wait briefly. Return new samples (n_channels, n_times) in MNE's units, and LSL times."""

    def pull_markers(self, is_last: bool = False) -> list[Marker]:
        """Return new markers, on the samples' clock. The last call waits briefly for late ones."""

    def news(self) -> list[str]:
        """Return sentences about what has happened since the last call."""

    def close(self) -> None:
        """Let go of the source."""
