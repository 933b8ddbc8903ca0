"""Writing a recording piece by piece, at its own rate or at a lower one.

A step that hands its result to one of these writers never holds the whole recording itself.
"""

from concurrent.futures import Executor
from functools import partial
from typing import Protocol

import numpy as np

from .._typing import Array
from ..dsp.resampling import Resampling
from ..dsp.triggers import Steps, resample_triggers
from .base import Container
from .raw import RawContainer
from .recording import Reader, pieces


class PieceWriter(Protocol):
    """Takes all channels of a recording, in successive pieces."""

    def write(self, start: int, x: Array, is_changed: bool) -> None:
        """Take the piece that begins at the sample ``start``."""

    def finish(self) -> Container:
        """Return the result, after the last piece."""


class SameRateWriter:
    """Writes the changed pieces into a container's result, which may be the input itself.

    Each piece is written one step late, since the reader may look back a little. Copying the input
    is slow, so ``pool`` does it meanwhile.
    """

    def __init__(self, result: Container, pool: Executor) -> None:
        self._result = result
        self._allocation = result.allocate_in(pool)
        self._waiting: tuple[int, Array] | None = None

    def write(self, start: int, x: Array, is_changed: bool) -> None:
        """Take the piece that begins at the sample ``start``."""
        self._flush()
        self._waiting = (start, x) if is_changed else None

    def finish(self) -> Container:
        """Return the result, after the last piece."""
        self._flush()
        self._allocation.result()
        return self._result

    def _flush(self) -> None:
        if self._waiting is not None:
            self._allocation.result()
            self._result.write_times(*self._waiting)


class ResamplingWriter:
    """Collects the pieces in a new Raw like ``source``, at ``sfreq`` Hz."""

    def __init__(self, source: RawContainer, sfreq: float) -> None:
        self._source = source
        self._sfreq = sfreq
        self._resampling = Resampling(source.sfreq / sfreq, source.recording.edges)
        triggers = np.flatnonzero(np.array(source.info.get_channel_types()) == "stim")
        self._data = np.empty((len(source.ch_names), self._resampling.n_times))
        self._trigger_steps: dict[int, list[Steps]] = {row: [] for row in triggers.tolist()}
        self._n_done = 0
        #: The input samples that later output samples still need.
        self._pending = np.empty((len(self._data), 0))

    def write(self, start: int, x: Array, is_changed: bool = True) -> None:
        """Take the piece that begins at the sample ``start``."""
        # Only the start of the piece is joined to what is pending, so that the rest is not copied.
        overlap = self._resampling.overlap
        self._convert(np.hstack([self._pending, x[:, :overlap]]), start - self._pending.shape[1])
        if x.shape[1] > overlap:
            self._convert(x, start)
        for row, steps in self._trigger_steps.items():
            steps.append(Steps.of(x[row]))

    def _convert(self, pending: Array, first: int) -> None:
        """Make all the further samples that these determine, which begin at ``first``."""
        resampling, done = self._resampling, self._n_done
        ready = max(done, resampling.outputs_from(first + pending.shape[1]))
        self._data[:, done:ready] = resampling.convert(pending, first, done, ready)
        # What is bad in a channel must not ring into its good samples.
        spans = self._source.channel_spans
        if len(rows := np.array(list(spans.by_row), int)):
            apart = resampling.convert(spans.hide(pending[rows], rows, first), first, done, ready)
            whole = self._data[rows, done:ready]
            self._data[rows, done:ready] = np.where(np.isfinite(apart), apart, whole)
        self._n_done = ready
        self._pending = pending[:, resampling.inputs_for(ready, ready + 1)[0] - first :]

    def finish(self) -> RawContainer:
        """Return the result, after the last piece."""
        ratio, n_times = self._resampling.ratio, self._resampling.n_times
        for row, steps in self._trigger_steps.items():
            self._data[row] = resample_triggers(Steps.joined(steps), ratio, n_times)
        return RawContainer(self._source.at_rate(self._data, self._sfreq), None, in_place=True)


def final_rate(source: Container, resample: float | None) -> float:
    """Return the sampling rate of the result, or raise an error if it is above the recording's."""
    if resample is not None and resample > source.sfreq:
        raise ValueError(
            f"The rate for resampling, {resample:g} Hz, is above the recording's {source.sfreq:g} "
            "Hz. Give a lower rate, or leave it out."
        )
    return source.sfreq if resample is None else float(resample)


def resampled(source: RawContainer, sfreq: float) -> RawContainer:
    """Return a Raw at ``sfreq`` Hz, without loading it at its own rate."""
    rows = np.arange(len(source.ch_names))
    writer = ResamplingWriter(source, sfreq)
    for start, stop in pieces(0, source.n_times, len(rows)):
        writer.write(start, source.read_times(rows, start, stop, checked=rows[:0]))
    return writer.finish()


def reader_at_rate(signal: Array, sfreq: float, wanted_sfreq: float) -> Reader:
    """Return what reads a finite signal, which is given at ``sfreq`` Hz, at another rate."""
    if sfreq == wanted_sfreq:
        return lambda start, stop: signal[:, start:stop]
    resampling = Resampling(sfreq / wanted_sfreq, np.array([0, signal.shape[1]]))
    return partial(resampling.interpolate, signal)
