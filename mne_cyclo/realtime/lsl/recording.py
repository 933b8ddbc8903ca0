"""Recording the raw and the cleaned samples, with their faults and their LSL times."""

import bisect
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import mne
import numpy as np
from mne_lsl.lsl import local_clock

from ..._log import warn
from ..._typing import Array
from ...io.eeg import check_eeg_target
from ...io.files import check_target
from ...io.growing import GrowingRecording
from ..faults import Fault, hold
from .fault_spans import FaultSpans, Span
from .stamped import StampedBlock, join

#: Samples are written this many seconds at a time, which is what a crash can lose. Chosen by
#: judgement: a longer write would delay the stream.
_BATCH_SECONDS = 0.2


def recording_paths(prefix: Path, overwrite: bool, inputs: Iterable[Path]) -> list[Path]:
    """Return the headers of the raw and the cleaned recording, if both can be written."""
    if prefix.is_dir() or prefix.suffix in (".vhdr", ".fif", ".gz", ".edf", ".set", ".xdf"):
        raise ValueError(
            f"--record takes the start of a file name, with no extension; got {prefix}. "
            "--record sub-01 writes sub-01_raw.vhdr and sub-01_cleaned.vhdr."
        )
    paths = [prefix.with_name(f"{prefix.name}_{kind}.vhdr") for kind in ("raw", "cleaned")]
    inputs = list(inputs)
    for path in paths:
        check_eeg_target(path, overwrite, inputs)
        check_target(_times_path(path), overwrite, inputs)
    return paths


def remove_recording(path: Path) -> None:
    """Remove an earlier recording's files, if there are any."""
    for file in (path, path.with_suffix(".eeg"), path.with_suffix(".vmrk"), _times_path(path)):
        file.unlink(missing_ok=True)


def _times_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}_times.tsv")


class Recorder:
    """Writes one recording. If that fails it warns and gives up, so that the cleaning goes on."""

    def __init__(self, path: Path, info: mne.Info, sfreq: float, overwrite: bool) -> None:
        self.path = path
        self.sfreq = sfreq
        self.n_written = 0
        self.has_failed = False
        self._info = mne.create_info(info.ch_names, sfreq, info.get_channel_types())
        self._info["bads"] = list(info["bads"])
        for channel, source in zip(self._info["chs"], info["chs"], strict=True):
            channel["unit"] = source["unit"]
        self._overwrite = overwrite
        self._spans = FaultSpans(mne.pick_types(info, eeg=True), sfreq)
        self._file: GrowingRecording | None = None
        self._waiting: list[tuple[StampedBlock, Array]] = []
        self._n_waiting = 0
        self._notes: list[tuple[int, str]] = []
        self._last_sample = np.zeros(info["nchan"])

    def add(self, block: StampedBlock, flags: Array | None = None) -> None:
        """Record a block. Without flags it is raw, and samples that are not finite are missing."""
        if self.has_failed or not len(block.stamps):
            return
        if flags is None:
            flags = ~np.isfinite(block.data) * np.uint8(Fault.MISSING)
        self._waiting.append((block, flags))
        self._n_waiting += len(block.stamps)
        if self._n_waiting >= _BATCH_SECONDS * self._info["sfreq"]:
            self._write(is_last=False)

    def mark(self, name: str, sample: int) -> None:
        """Put a marker at a sample, which may have been written already or be still to come."""
        if not self.has_failed:
            bisect.insort(self._notes, (sample, name), key=lambda note: note[0])

    def close(self) -> None:
        """Write what is left."""
        if not self.has_failed:
            self._write(is_last=True)

    def _write(self, is_last: bool) -> None:
        try:
            spans = self._write_samples() if self._waiting else []
            if self._file is not None:
                if is_last:  # resampling may round a marker past the end
                    self._notes = [(min(at, self.n_written - 1), name) for at, name in self._notes]
                self._write_markers(self._file, spans + self._spans.flush() if is_last else spans)
        except OSError as error:
            self.has_failed = True
            warn(f"The recording {self.path} ends here, and the cleaning goes on. {error}")

    def _write_samples(self) -> list[Span]:
        block = join([block for block, _ in self._waiting])
        flags = np.hstack([flags for _, flags in self._waiting])
        self._waiting, self._n_waiting = [], 0
        data = self._without_nan(block.data)
        if self._file is None:
            start = datetime.now(UTC) - timedelta(seconds=local_clock() - block.stamps[0])
            self._file = GrowingRecording(self.path, self._info, data, start, self._overwrite)
            with _times_path(self.path).open("w" if self._overwrite else "x") as table:
                table.write("sample\tlsl_time\n")
        else:
            self._file.append(data)
        self._write_times(block)
        self.n_written += len(block.stamps)
        return self._spans(flags)

    def _without_nan(self, data: Array) -> Array:
        """Hold the last value where one is missing, since a filter would spread NaN."""
        is_missing = ~np.isfinite(data)
        if is_missing.any():
            data = np.array(data.T, order="C")
            flags = np.array(is_missing.T * Fault.MISSING, np.uint8, order="C")
            hold(data, flags, self._last_sample)
            data = data.T
        self._last_sample = data[:, -1].copy()
        return data

    def _write_times(self, block: StampedBlock) -> None:
        """Note the LSL times at the ends of a block and of each gap, to interpolate between."""
        is_noted = np.diff(block.is_lost, prepend=True)
        is_noted[:-1] |= is_noted[1:]
        is_noted[[0, -1]] = True
        with _times_path(self.path).open("a") as table:
            for sample in np.flatnonzero(is_noted):
                table.write(f"{self.n_written + sample}\t{block.stamps[sample]:.6f}\n")

    def _write_markers(self, file: GrowingRecording, spans: list[Span]) -> None:
        while self._notes and self._notes[0][0] < self.n_written:
            sample, name = self._notes.pop(0)
            file.mark(name, sample, sample + 1)
        for fault, row, start, stop in spans:
            name = str(fault.name).lower()
            # MNE ignores a marker's channel, and would reject all channels for a bad one.
            name = f"Bad Interval/{name}" if row is None else f"{name} {self._info.ch_names[row]}"
            file.mark(name, start, stop, row)
