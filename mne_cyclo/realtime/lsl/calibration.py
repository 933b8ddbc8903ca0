"""Collecting a calibration from a source, and fitting to it while the source goes on."""

import threading
from collections import deque
from concurrent.futures import Future

import mne
import numpy as np
from sklearn.base import clone

from ..._log import log_level, warn
from ...containers import wrap_raw
from ...containers.base import short_name
from ...gradient.markers import is_event
from ..cleaner import MAX_CALIBRATION, LiveCleaner
from ..stream import LiveStream
from .buffer import as_raw
from .hints import VolumeMarker, find_volume_marker
from .markers import PlacedMarker
from .stamped import StampedBlock, join


class Calibrator:
    """Takes blocks until ``seconds`` of samples have arrived, and then fits in a thread."""

    def __init__(self, cleaner: LiveCleaner, info: mne.Info, seconds: float) -> None:
        self._cleaner = clone(cleaner)
        self._info = info
        self._n_wanted = round(seconds * info["sfreq"])
        self._n_arrived = 0
        self._blocks: deque[StampedBlock] = deque()
        self._markers: list[PlacedMarker] = []
        #: Which markers of a marker stream are the volumes. It is final once the fit is done.
        self.volume_marker = VolumeMarker(None if cleaner.marker == "auto" else str(cleaner.marker))
        #: The fitted cleaner, and the stream that goes on from the calibration's last sample.
        self.fitted: Future[tuple[LiveCleaner, LiveStream]] = Future()

    @property
    def seconds_left(self) -> float:
        """The seconds of samples that are still wanted."""
        return (self._n_wanted - self._n_arrived) / self._info["sfreq"]

    def mark(self, markers: list[PlacedMarker]) -> None:
        """Keep some markers for the fit, unless it has begun."""
        if self.seconds_left:
            self._markers.extend(marker for marker in markers if is_event(marker.name))

    def take(self, block: StampedBlock) -> StampedBlock:
        """Keep what the calibration needs of a block, and return the rest."""
        if not self.seconds_left:
            return block
        counts = self._n_arrived + np.cumsum(~block.is_lost)
        n = min(len(counts), int(np.searchsorted(counts, self._n_wanted)) + 1)
        self._blocks.append(block.take(slice(n)))
        self._n_arrived = int(counts[n - 1])
        if not self.seconds_left:
            # A daemon, so that Ctrl-C need not wait for the fit.
            threading.Thread(target=self._fit, daemon=True).start()
        return block.take(slice(n, None))

    def _fit(self) -> None:
        try:
            with log_level("warning"):
                raw, markers = self._as_raw()
                self._choose_marker(raw, markers)
                self._cleaner.fit(raw)
                self.fitted.set_result((self._cleaner, self._cleaner.stream()))
        except Exception as error:  # raised again by whoever asks for the result
            self.fitted.set_exception(error)

    def _choose_marker(self, raw: mne.io.BaseRaw, markers: list[PlacedMarker]) -> None:
        """Find the volumes' marker. Fit without one that never came, as before the first scan."""
        if self.volume_marker.name is None:
            self.volume_marker = find_volume_marker(raw, markers)
        marker = self.volume_marker.name
        if marker is None:
            return
        if names := [name for _, name in markers if self.volume_marker.matches(name)]:
            # By its short name, a code stands for that of a trigger channel too.
            self._cleaner.set_params(marker=short_name(names[0]))
        elif not len(wrap_raw(raw, "Calibrating").triggers.times(marker)):
            warn(f"The calibration has no trigger {marker}, so its volumes are found without it.")
            self._cleaner.set_params(marker="auto")

    def _as_raw(self) -> tuple[mne.io.BaseRaw, list[PlacedMarker]]:
        """Return the calibration, and the markers that it is annotated with, at its samples."""
        sfreq = self._info["sfreq"]
        data = join(self._blocks).data
        self._blocks.clear()
        stop = data.shape[1]
        start = max(0, stop - int(MAX_CALIBRATION * sfreq))
        raw = as_raw(data[:, start:], self._info)
        markers = [
            PlacedMarker(at - start, name) for at, name in self._markers if start <= at < stop
        ]
        if markers:
            samples, names = zip(*markers, strict=True)
            raw.annotations.append(np.divide(samples, sfreq), 0.0, names)
        return raw, markers
