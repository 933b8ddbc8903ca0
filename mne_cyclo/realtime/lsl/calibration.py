"""Collecting a calibration from a source, and fitting to it while the source goes on."""

import threading
from collections import deque
from concurrent.futures import Future

import mne
import numpy as np
from sklearn.base import clone

from ..._log import log_level, warn
from ...containers import wrap_raw
from ...dsp.masks import true_spans
from ..cleaner import MAX_CALIBRATION, LiveCleaner
from ..stream import LiveStream
from .stamped import StampedBlock, join


class Calibrator:
    """Takes blocks until ``seconds`` of samples have arrived, and then fits in a thread."""

    def __init__(self, cleaner: LiveCleaner, info: mne.Info, seconds: float) -> None:
        self._cleaner = clone(cleaner)
        self._info = info
        self._n_wanted = round(seconds * info["sfreq"])
        self._n_arrived = 0
        self._blocks: deque[StampedBlock] = deque()
        #: The fitted cleaner, and the stream that goes on from the calibration's last sample.
        self.fitted: Future[tuple[LiveCleaner, LiveStream]] = Future()

    @property
    def seconds_left(self) -> float:
        """The seconds of samples that are still wanted."""
        return (self._n_wanted - self._n_arrived) / self._info["sfreq"]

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
                raw = self._as_raw()
                self._drop_absent_marker(raw)
                self._cleaner.fit(raw)
                self.fitted.set_result((self._cleaner, self._cleaner.stream()))
        except Exception as error:  # raised again by whoever asks for the result
            self.fitted.set_exception(error)

    def _drop_absent_marker(self, raw: mne.io.BaseRaw) -> None:
        """Go on without a volume marker that never came, as when the scanner starts later."""
        marker = str(self._cleaner.marker)
        if marker != "auto" and not len(wrap_raw(raw, "Calibrating").triggers.times(marker)):
            warn(f"The calibration has no trigger {marker}, so volumes are found without it.")
            self._cleaner.set_params(marker="auto")

    def _as_raw(self) -> mne.io.BaseRaw:
        sfreq = self._info["sfreq"]
        data = join(self._blocks).data[:, -int(MAX_CALIBRATION * sfreq) :]
        self._blocks.clear()
        is_missing = ~np.isfinite(data)
        is_unused = np.isin(self._info.ch_names, self._info["bads"])
        is_unused |= np.array(self._info.get_channel_types()) == "stim"
        data[is_missing & is_unused[:, None]] = 0
        starts, stops = true_spans(is_missing[~is_unused].sum(0) > 0).T / sfreq
        raw = mne.io.RawArray(data, self._info, verbose=False)
        return raw.set_annotations(mne.Annotations(starts, stops - starts, "BAD_missing"))
