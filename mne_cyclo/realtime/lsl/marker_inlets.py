"""Reading marker streams, which may come and go, in threads that never hold up the EEG."""

import re
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import suppress
from threading import Event, Thread
from typing import NamedTuple

from mne_lsl.lsl import StreamInfo, StreamInlet, local_clock, resolve_streams

from ..._log import warn
from .markers import MAX_LATENESS, Marker, parse_marker
from .source import CONNECT_SECONDS, POLL_SECONDS, SEARCH_SECONDS

# These values were chosen by judgement. Times are in seconds.

#: The pause between two searches for streams.
_PAUSE_SECONDS = 1.0
#: A stream has gone if it has not answered so many searches in a row.
_MAX_UNANSWERED = 3
#: At the end, markers that are still on their way get this long.
_LINGER_SECONDS = 0.5

#: What the programs of the BrainAmp, RDA, the LiveAmp and EGI append to the EEG's name.
_ENDINGS = r"[-_ ]?Markers|-DeviceTrigger|-STETriggerIn|_DIN"


class Arrival(NamedTuple):
    """A marker on its sender's clock, that computer's name, and the seconds to ours."""

    marker: Marker
    hostname: str
    offset: float


def belongs_to(name: str, source: str) -> bool:
    """Tell whether an amplifier's program would give this name to the markers of a source."""
    is_actichamp = name != source and name == source.replace("actiCHamp", "actiCHampMarkers", 1)
    return is_actichamp or bool(re.fullmatch(f"{re.escape(source)}(?i:{_ENDINGS})", name))


class MarkerInlets:
    """The marker streams of some names or, with None, those that belong to ``source``."""

    def __init__(self, names: Sequence[str] | None, source: StreamInfo) -> None:
        self._names = names
        self._source_name, self._source_host = source.name, source.hostname
        self._hosts: dict[str, str] = {}  # a name stays with the computer that it was first on
        self._readers: dict[str, Thread] = {}
        self._arrivals: deque[Arrival] = deque()
        self._notes: deque[str] = deque()
        self._warnings: deque[str] = deque()
        self._stop = Event()
        streams = self._search()
        for name in names or ():
            _check(name, [stream for stream in streams if stream.name == name])
        self._open(streams)
        self._seeker = Thread(target=self._seek, daemon=True)
        self._seeker.start()

    def pull(self, is_last: bool) -> list[Arrival]:
        """Return the markers that have arrived."""
        if is_last and self._hosts:
            time.sleep(_LINGER_SECONDS)
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def news(self) -> list[str]:
        """Warn of what has gone wrong with the streams, and return what else has happened."""
        while self._warnings:
            warn(self._warnings.popleft())
        return [self._notes.popleft() for _ in range(len(self._notes))]

    def close(self) -> None:
        """Let go of the streams."""
        self._stop.set()
        self._seeker.join()
        for reader in self._readers.values():
            reader.join()

    def _search(self) -> list[StreamInfo]:
        return [stream for stream in resolve_streams(SEARCH_SECONDS) if self._is_wanted(stream)]

    def _is_wanted(self, stream: StreamInfo) -> bool:
        if self._names is not None:
            return stream.name in self._names
        # Another amplifier on the network may bear the same name.
        return stream.hostname == self._source_host and belongs_to(stream.name, self._source_name)

    def _seek(self) -> None:
        # A connection that carries nothing may never show its end, so the searches have to.
        unanswered: Counter[str] = Counter()
        while not self._stop.wait(_PAUSE_SECONDS):
            streams = self._search()
            self._open(streams)
            for name, hostname in self._hosts.items():
                is_there = any((s.name, s.hostname) == (name, hostname) for s in streams)
                unanswered[name] = 0 if is_there else unanswered[name] + 1
                if unanswered[name] == _MAX_UNANSWERED:
                    self._warnings.append(
                        f"The marker stream {name} has gone at {time.strftime('%X')}. The cleaning "
                        "goes on, and the stream is read again if it comes back."
                    )

    def _open(self, streams: list[StreamInfo]) -> None:
        for stream in filter(_has_markers, streams):
            is_read = stream.uid in self._readers and self._readers[stream.uid].is_alive()
            if is_read or self._hosts.get(stream.name, stream.hostname) != stream.hostname:
                continue
            try:
                inlet = StreamInlet(stream, recover=False)
                inlet.open_stream(CONNECT_SECONDS)
                offset = inlet.time_correction(CONNECT_SECONDS)  # only the first call has to wait
            except (RuntimeError, TimeoutError):
                continue
            self._hosts[stream.name] = stream.hostname
            self._notes.append(f"Reading the markers of {stream.name}.")
            reader = Thread(target=self._read, args=(stream, inlet, offset), daemon=True)
            self._readers[stream.uid] = reader
            reader.start()

    def _read(self, stream: StreamInfo, inlet: StreamInlet, offset: float) -> None:
        name, hostname, is_sampled = stream.name, stream.hostname, stream.sfreq > 0
        last_text, has_warned = "0", False
        with suppress(RuntimeError, TimeoutError):  # mne-lsl's error for a loss is not public
            while not self._stop.is_set():
                text, stamp = self._next(inlet, name, offset)
                if stamp is None:
                    continue
                # A stream with a rate repeats its value until that changes.
                if text and not (is_sampled and text == last_text):
                    self._arrivals.append(Arrival(parse_marker(text, stamp), hostname, offset))
                last_text = text
                if abs(age := local_clock() - stamp - offset) > MAX_LATENESS and not has_warned:
                    has_warned = True
                    self._warnings.append(
                        f"A marker of {name} is stamped {abs(age):.0f} s from the present, so it "
                        "may have no sample. Its program must take the time from LSL's local_clock."
                    )
                offset = inlet.time_correction(CONNECT_SECONDS)

    def _next(self, inlet: StreamInlet, name: str, offset: float) -> tuple[str, float | None]:
        """Wait briefly. Return a sample as text, and its time stamp, which is None without one."""
        try:
            values, stamp = inlet.pull_sample(POLL_SECONDS)
        except UnicodeDecodeError as error:  # mne-lsl then keeps the time stamp to itself
            text = bytes(error.object).decode("cp1252", "replace")
            self._warnings.append(
                f"The marker {text!r} of {name} is not in UTF-8, so it has the time of its arrival."
            )
            return text, local_clock() - offset
        texts = (
            value if isinstance(value, str) else str(value).removesuffix(".0") for value in values
        )
        return " ".join(filter(None, texts)), stamp


def _has_markers(stream: StreamInfo) -> bool:
    is_declared = not stream.sfreq or "marker" in stream.stype.casefold()
    return stream.dtype == "string" or (stream.n_channels == 1 and is_declared)


def _check(name: str, streams: list[StreamInfo]) -> None:
    """Refuse a name of the wrong streams, and warn of one that has none so far."""
    if not streams:
        warn(f"There is no marker stream named {name!r} so far. It is read once it appears.")
    elif len(streams) > 1:
        hosts = ", ".join(sorted(stream.hostname for stream in streams))
        raise ValueError(f"Several streams are named {name!r}, on {hosts}. Rename or stop one.")
    elif not _has_markers(streams[0]):
        raise ValueError(
            f"The stream {name!r} has no markers. --markers takes a stream of text, or of single "
            "codes."
        )
