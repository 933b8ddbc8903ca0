"""A file as a source, played once at the speed at which it was recorded."""

import time
from pathlib import Path

import numpy as np
from mne_lsl.lsl import local_clock

from ..._typing import Array
from ...io.eeg import explaining_damage, read_eeg
from ...io.files import source_files
from .channels import ChannelOptions, channels_of_file
from .markers import Marker

# These values were chosen by judgement. Times are in seconds.

#: The time between blocks, as of a usual amplifier.
_BLOCK_SECONDS = 0.01
#: The file is read this much at a time.
_PIECE_SECONDS = 1.0


class FileSource:
    """Replays a recording. Its first ``calibration`` seconds come at once, so that nobody waits."""

    reads_markers = False

    def __init__(self, path: Path, options: ChannelOptions, calibration: float) -> None:
        self._raw = read_eeg(path, preload=False)
        self.name = Path(path.name.removesuffix(".gz")).stem
        self.channels = channels_of_file(self._raw, options)
        self.files = [path, *source_files(self._raw)]
        self.has_ended = False
        self._path = path
        self._sfreq = self._raw.info["sfreq"]
        if (duration := self._raw.n_times / self._sfreq) <= calibration:
            raise ValueError(
                f"{path} lasts {duration:.0f} s, which leaves nothing to clean after a calibration "
                f"of {calibration:g} s. Lower --calibration, or replay a longer file."
            )
        self._head_start = calibration
        self._start_time: float | None = None
        self._n_played = 0
        self._piece = np.empty((len(self._raw.ch_names), 0))

    def pull(self) -> tuple[Array, Array]:
        """Wait briefly. Return new samples (n_channels, n_times) in MNE's units, and LSL times."""
        if self._start_time is None:
            self._start_time = local_clock() - self._head_start
        next_time = self._start_time + self._n_played / self._sfreq
        time.sleep(max(0.0, next_time + _BLOCK_SECONDS - local_clock()))
        if not self._piece.size:
            stop = self._n_played + round(_PIECE_SECONDS * self._sfreq)
            with explaining_damage(self._raw, self._path):
                self._piece = self._raw.get_data(start=self._n_played, stop=stop)
        n_due = int((local_clock() - next_time) * self._sfreq) + 1
        data, self._piece = self._piece[:, :n_due], self._piece[:, n_due:]
        self._n_played += data.shape[1]
        self.has_ended = self._n_played >= self._raw.n_times
        return data, next_time + np.arange(data.shape[1]) / self._sfreq

    def pull_markers(self, is_last: bool = False) -> list[Marker]:
        """Return no markers, since annotations are not replayed."""
        return []

    def news(self) -> list[str]:
        """Return no news."""
        return []

    def close(self) -> None:
        """Let go of the file."""
        self._raw.close()
