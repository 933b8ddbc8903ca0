"""A session's loop: samples from the source go to the calibration, and then out cleaned."""

import time
from collections import deque
from concurrent.futures import wait
from dataclasses import dataclass
from enum import Enum, auto
from threading import Event
from typing import Protocol

import numpy as np
from mne_lsl.lsl import local_clock

from ..._log import warn
from ..._typing import Array
from ...containers.base import short_name
from ..cleaner import LiveCleaner
from ..stream import LiveStream
from .calibration import Calibrator
from .declarations import COUNTER_TYPE, MARKER_INDEX
from .gaps import GapFinder
from .hints import as_hints
from .markers import MarkerPlacer, PlacedMarker
from .outlet import Publisher
from .recording import Recorder
from .source import POLL_SECONDS, SampleSource
from .stamped import StampedBlock, StampedStream, join

# These values were chosen by judgement. Times are in seconds.

#: A source whose time stamps jump has this long to catch up, before samples count as lost.
_PATIENCE = 0.25
#: A source that sends nothing for this long is away.
_AWAY_SECONDS = 2.0
#: A backlog is cleaned about this much at a time, between which the source is read.
_CATCH_UP_SECONDS = 2.0
#: The cleaning is too slow if its backlog has grown by this much.
_MAX_GROWTH = 5.0


class RelayState(Enum):
    """What a relay is doing."""

    WAITING = auto()
    CALIBRATING = auto()
    FITTING = auto()
    CATCHING_UP = auto()
    CLEANING = auto()


@dataclass(frozen=True)
class RelayStatus:
    """How a relay is doing.

    Attributes
    ----------
    state : RelayState
        What it is doing.
    seconds : float
        By state: the source's silence, the calibration that is still wanted, the samples that wait
        for the fit, or those that have been cleaned.
    stream : LiveStream | None
        The stream, while it cleans or catches up.
    delay : float
        The age in seconds of the newest sample as it was published.
    seconds_lost : float
        All the time that is missing from the source.
    """

    state: RelayState
    seconds: float
    stream: LiveStream | None = None
    delay: float = 0.0
    seconds_lost: float = 0.0


class Observer(Protocol):
    """Whoever is told how a session goes."""

    def note(self, message: str) -> None:
        """Take the news of something that has happened."""

    def update(self, status: RelayStatus) -> None:
        """Take the status, which comes many times a second."""


class Relay:
    """Runs a source through a calibration and a cleaner, to a publisher and any recorders."""

    def __init__(
        self,
        source: SampleSource,
        calibrator: Calibrator,
        *,
        publisher: Publisher,
        recorders: list[Recorder],
        observer: Observer,
    ) -> None:
        self._source = source
        self._calibrator = calibrator
        self._publisher = publisher
        self._raw_recorder = recorders[0] if recorders else None
        self._cleaned_recorder = recorders[1] if recorders else None
        self._observer = observer
        self._sfreq = source.channels.info["sfreq"]
        self._gaps = GapFinder(source.channels.info["nchan"], self._sfreq, _PATIENCE)
        self._backlog: deque[StampedBlock] = deque()
        self._stamped: StampedStream | None = None
        is_index = np.isin(source.channels.info.ch_names, MARKER_INDEX)
        self._placer = MarkerPlacer(self._sfreq, np.flatnonzero(is_index))
        self._hints: list[PlacedMarker] = []  # the markers that the stream has not had yet
        self._n_calibrating = 0
        self._n_after_calibration = 0
        self._n_cleaned = 0
        self._n_wanted = float("inf")
        self._last_heard = time.monotonic()
        self._is_away = False
        self._delay = 0.0
        self._least_delay = float("inf")
        #: The seconds of samples that were cleaned and published.
        self.seconds_cleaned = 0.0

    @property
    def seconds_lost(self) -> float:
        """All the time that is missing from the source so far."""
        return self._gaps.lost_seconds

    def run(self, duration: float | None, stop: Event) -> None:
        """Go on until the source ends, ``duration`` seconds are cleaned, or ``stop`` is set."""
        if duration is not None:
            self._n_wanted = round(duration * self._sfreq)
        try:
            while not (stop.is_set() or self._source.has_ended or self._has_enough()):
                self._receive()
                self._clean(_CATCH_UP_SECONDS)
                self._report()
            while not stop.is_set() and self._is_fitting():
                wait([self._calibrator.fitted], POLL_SECONDS)
            self._clean(0.0)
        finally:
            self._finish()

    def _has_enough(self) -> bool:
        return self._n_after_calibration >= self._n_wanted

    def _is_fitting(self) -> bool:
        return not self._calibrator.seconds_left and not self._calibrator.fitted.done()

    def _receive(self) -> None:
        data, stamps = self._source.pull()
        now = time.monotonic()
        for message in self._source.news():
            self._observer.note(message)
        if len(stamps):
            if self._is_away:
                self._observer.note(f"The source is back after {now - self._last_heard:.0f} s.")
            self._last_heard, self._is_away = now, False
        elif now > self._last_heard + _AWAY_SECONDS and not self._is_away:
            self._is_away = True
            warn(f"{self._source.name} has sent nothing since {time.strftime('%X')}. Waiting.")
        self._accept(self._gaps(data, stamps) if len(stamps) else [])

    def _accept(self, blocks: list[StampedBlock], is_last: bool = False) -> None:
        """Record blocks and markers, and give them to the calibration or queue them to clean."""
        markers = self._placer(blocks, self._source.pull_markers(is_last), is_last)
        self._calibrator.mark(markers)
        for block in blocks:
            rest = self._calibrator.take(block)
            n_calibrating = len(block.stamps) - len(rest.stamps)
            self._n_calibrating += n_calibrating
            rest = rest.take(slice(int(min(len(rest.stamps), self._n_left()))))
            if self._raw_recorder is not None:
                self._raw_recorder.add(block.take(slice(n_calibrating)))
                if len(rest.stamps) and not self._n_after_calibration:
                    self._raw_recorder.mark("cleaning starts", self._n_calibrating)
                self._raw_recorder.add(rest)
            if len(rest.stamps):
                self._backlog.append(rest)
                self._n_after_calibration += len(rest.stamps)
        self._hints += markers
        for marker in markers:
            self._record(marker)

    def _record(self, marker: PlacedMarker) -> None:
        if self._raw_recorder is None or self._cleaned_recorder is None:
            return
        n_after = marker.sample - self._n_calibrating
        if n_after < self._n_after_calibration:
            self._raw_recorder.mark(marker.name, marker.sample)
            if n_after >= 0:
                nearest = int(n_after * self._cleaned_recorder.sfreq / self._sfreq + 0.5)
                self._cleaned_recorder.mark(marker.name, nearest)

    def _n_left(self) -> float:
        return self._n_wanted - self._n_after_calibration

    def _clean(self, seconds: float) -> None:
        """Clean about so many seconds of the backlog, if the calibration is ready."""
        if self._stamped is None:
            if not self._calibrator.fitted.done():
                return
            cleaner, stream = self._calibrator.fitted.result()
            counters = self._source.channels.rows(COUNTER_TYPE)
            self._stamped = StampedStream(stream, self._sfreq, counters)
            self._announce(cleaner)
        blocks = []
        n_left = seconds * self._sfreq
        while self._backlog and n_left > 0:
            blocks.append(self._backlog.popleft())
            n_left -= len(blocks[-1].stamps)
        if blocks:
            block = join(blocks)
            self._send(*self._stamped(block, *self._pop_hints(len(block.stamps))))

    def _pop_hints(self, n: int) -> tuple[list[int], dict[str, list[int]]]:
        """Return the volumes and stimuli up to the end of the next ``n`` samples to clean."""
        first = self._n_calibrating + self._n_cleaned
        self._n_cleaned += n
        due = [marker for marker in self._hints if marker.sample < first + n]
        self._hints = [marker for marker in self._hints if marker.sample >= first + n]
        return as_hints(due, self._calibrator.volume_marker, first)

    def _send(self, block: StampedBlock, flags: Array) -> None:
        self._publisher.push(block, flags)
        if self._stamped is not None:
            self.seconds_cleaned += (~block.is_lost).sum() / self._stamped.stream.sfreq
        if len(block.stamps) and not block.is_lost[-1]:
            self._delay = local_clock() - block.stamps[-1]
        if self._cleaned_recorder is not None:
            self._cleaned_recorder.add(block, flags)

    def _finish(self) -> None:
        """Clean what has arrived, so that both recordings end at the same sample."""
        self._accept(self._gaps.flush(), is_last=True)
        if self._stamped is not None:
            while self._backlog:
                self._clean(_CATCH_UP_SECONDS)
            self._send(*self._stamped.flush())

    def _announce(self, cleaner: LiveCleaner) -> None:
        period = cleaner.repetition_time_
        scan = f"A volume takes {period:.3f} s." if period > 0 else "No scan was found so far."
        if (
            period > 0
            and (name := self._calibrator.volume_marker.name)
            and cleaner.marker != "auto"
        ):
            scan += f" Its marker is {short_name(name)}."
        self._observer.note(f"Calibrated on {len(cleaner.ch_names_)} EEG channels. {scan}")
        if not cleaner.artifact_found_:
            warn(
                "No pulse artifact will be removed later either. If the person was not yet in the "
                "scanner, start the command again."
            )

    def _report(self) -> None:
        update = self._observer.update
        if self._is_away:
            update(RelayStatus(RelayState.WAITING, time.monotonic() - self._last_heard))
        elif seconds := self._calibrator.seconds_left:
            update(RelayStatus(RelayState.CALIBRATING, seconds))
        elif self._stamped is None:
            update(RelayStatus(RelayState.FITTING, self._n_after_calibration / self._sfreq))
        elif self.seconds_cleaned:
            status = RelayStatus(
                RelayState.CATCHING_UP if self._backlog else RelayState.CLEANING,
                self.seconds_cleaned,
                stream=self._stamped.stream,
                delay=self._delay,
                seconds_lost=self.seconds_lost,
            )
            update(status)
            self._check_pace()

    def _check_pace(self) -> None:
        """Warn each time that the delay has grown much."""
        self._least_delay = min(self._least_delay, self._delay)
        if self._delay > self._least_delay + _MAX_GROWTH and not self._backlog:
            self._least_delay = self._delay
            warn(
                f"The cleaned stream is {self._delay:.0f} s behind. If that lasts, the computer is "
                "too slow: close other programs, or pass --resample 250."
            )
