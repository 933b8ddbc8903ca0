"""An LSL stream as a source, which is found again when it comes back."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamInlet, resolve_streams

from ..._typing import Array
from .channels import ChannelOptions, channels_of_stream
from .clock import ClockOffset
from .declarations import read_declarations
from .marker_inlets import MarkerInlets
from .markers import Marker
from .source import CONNECT_SECONDS, POLL_SECONDS, SEARCH_SECONDS

# These values were chosen by judgement. Times are in seconds.

#: After this long without samples, the stream is looked for in case it has been started anew.
_SILENCE_SECONDS = 2.0
#: The most samples that are taken at once.
_MAX_SAMPLES = 4096


class InletSource:
    """The LSL stream of a name, sought for ``wait`` seconds, on this computer's clock.

    ``markers`` names the marker streams to read beside it. None takes those that belong to it.
    """

    has_ended = False

    def __init__(
        self, name: str, options: ChannelOptions, wait: float, markers: Sequence[str] | None
    ) -> None:
        self.name = name
        self.files: list[Path] = []
        found = _find(name, wait)
        self._origin = found.source_id, found.hostname
        self._uid = found.uid
        self._offset = ClockOffset()
        self._last_stamp = -math.inf  # on the source's clock
        self._early: list[Marker] = []
        self.reads_markers = markers is None or len(markers) > 0
        # The markers come first, so that the first samples have theirs.
        self._markers = MarkerInlets(markers, found) if self.reads_markers else None
        self._inlet: StreamInlet | None
        try:
            self._inlet, description = _connect_first(found)
            self.channels = channels_of_stream(description, options)
        except BaseException:
            self.close()
            raise
        self._layout = _layout(description)
        self._last_heard = time.monotonic()

    def pull(self) -> tuple[Array, Array]:
        """Wait briefly. Return new samples (n_channels, n_times) in MNE's units, and LSL times."""
        data, stamps = self._read()
        if len(stamps):
            self._last_heard = time.monotonic()
        elif self._inlet is None or time.monotonic() > self._last_heard + _SILENCE_SECONDS:
            self._reconnect()
        return self.channels.to_mne(data.T), stamps

    def pull_markers(self, is_last: bool = False) -> list[Marker]:
        """Return new markers, on the samples' clock. The last call waits briefly for late ones."""
        markers = []
        for marker, hostname, offset in self._markers.pull(is_last) if self._markers else []:
            if hostname == self._origin[1]:
                self._early.append(marker)
            else:
                markers.append(marker._replace(time=marker.time + offset))
        # A marker from the amplifier's computer gets the very offset of its sample, once that has
        # come. Two measurements of it may differ by several samples.
        limit = self._last_stamp + 0.5 / self.channels.info["sfreq"]
        due = [marker for marker in self._early if marker.time <= limit]
        self._early = [marker for marker in self._early if marker.time > limit]
        return markers + [m._replace(time=m.time + self._offset.used_at(m.time)) for m in due]

    def news(self) -> list[str]:
        """Return sentences about the marker streams that have appeared."""
        return self._markers.news() if self._markers else []

    def close(self) -> None:
        """Let go of the stream."""
        self._inlet = None
        if self._markers is not None:
            self._markers.close()

    def _read(self) -> tuple[Array, Array]:
        data, stamps = np.empty((0, len(self.channels.units))), np.empty(0)
        if self._inlet is None:
            return data, stamps
        try:
            # Only pull_sample returns as soon as anything arrives.
            sample, stamp = self._inlet.pull_sample(POLL_SECONDS)
            if stamp is not None:
                offset = self._offset(self._inlet.time_correction(CONNECT_SECONDS), stamp)
                data, stamps = np.array([sample], float), np.array([stamp + offset])
                self._last_stamp = stamp
                more, more_stamps = self._inlet.pull_chunk(0.0, _MAX_SAMPLES)
                data, stamps = np.vstack([data, more]), np.append(stamps, more_stamps + offset)
                self._last_stamp = more_stamps.max(initial=stamp)
        except (RuntimeError, TimeoutError):  # mne-lsl's error for a lost stream is not public
            self._inlet = None
        return data, stamps

    def _reconnect(self) -> None:
        source_id, hostname = self._origin
        for found in resolve_streams(SEARCH_SECONDS, name=self.name):
            # Another amplifier on the network may bear the same name.
            is_ours = found.hostname == hostname or (source_id and found.source_id == source_id)
            if not is_ours or (self._inlet is not None and found.uid == self._uid):
                continue
            try:
                inlet, description = _connect(found)
            except (RuntimeError, TimeoutError):
                continue
            if _layout(description) != self._layout:
                raise ValueError(
                    f"The stream {self.name!r} came back with other channels, units or another "
                    "rate, which the calibration does not fit. Start the command again."
                )
            self._inlet, self._uid, self._offset = inlet, found.uid, ClockOffset()
            self._last_stamp = -math.inf
            return
        time.sleep(POLL_SECONDS)


def _find(name: str, wait: float) -> StreamInfo:
    """Return the one stream of a name, if it can be cleaned."""
    deadline = time.monotonic() + wait
    # Asking for two makes the search last long enough to hear a second one.
    while not (streams := resolve_streams(SEARCH_SECONDS, name=name, minimum=2)):
        if time.monotonic() > deadline:
            names = sorted({repr(stream.name) for stream in resolve_streams(SEARCH_SECONDS)})
            raise ConnectionError(
                f"There is no file and no LSL stream named {name!r}. Streams in reach: "
                f"{', '.join(names) or 'none'}. Start the source first, or raise --wait."
            )
    if len(streams) > 1:
        hosts = ", ".join(sorted(stream.hostname for stream in streams))
        raise ValueError(f"Several streams are named {name!r}, on {hosts}. Rename or stop one.")
    if streams[0].dtype == "string" or not streams[0].sfreq:
        raise ValueError(f"The stream {name!r} has markers, not regular samples. Name the EEG's.")
    return streams[0]


def _connect_first(found: StreamInfo) -> tuple[StreamInlet, StreamInfo]:
    """Do as ``_connect``, and explain a failure."""
    try:
        return _connect(found)
    except (RuntimeError, TimeoutError) as error:
        raise ConnectionError(
            f"The stream {found.name!r} on {found.hostname} was found, but could not be opened: "
            f"{error} Check that it still runs, and that no firewall blocks LSL's ports."
        ) from error


def _connect(found: StreamInfo) -> tuple[StreamInlet, StreamInfo]:
    """Open a stream, and return it with its full description."""
    # LSL's own recovery would not notice changed channels, nor find a source with a new ID.
    inlet = StreamInlet(found, recover=False)
    inlet.open_stream(CONNECT_SECONDS)
    inlet.time_correction(CONNECT_SECONDS)  # only the first call has to wait
    return inlet, inlet.get_sinfo(CONNECT_SECONDS)


def _layout(description: StreamInfo) -> tuple[object, ...]:
    channels = read_declarations(description)
    return description.sfreq, description.n_channels, description.dtype, channels
