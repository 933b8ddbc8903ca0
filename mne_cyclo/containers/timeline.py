"""The decimated time axis on which beats are found and artifacts are estimated.

Runs and epochs are laid end to end, with masked gaps between them and at both ends. So no window,
lag or filter reaches from one run into the next, and a beat just outside a run has a position::

    | gap | run 0 | gap | run 1 | gap |
"""

from dataclasses import dataclass

import numpy as np

from .._threads import for_each
from .._typing import Array
from ..dsp.decimation import add_interpolated, decimate, lowpass_taps, polyphase_taps
from ..dsp.masks import true_spans
from ..dsp.trend import remove_trend
from .recording import Recording

#: The lowest sampling rate after decimation, in Hz. It keeps the band below 32 Hz, which holds
#: nearly all the power of a pulse artifact.
DECIMATED_RATE = 80.0
#: How far outside its run a beat may lie, in seconds. Chosen by judgement: the artifact of a beat
#: that is further away does not reach into the run.
MAX_BEAT_OVERHANG = 1.5
#: The gap between runs, in seconds. It is more than twice the overhang, so that the beats of two
#: runs cannot meet.
_GAP = 4.0
#: A position this many samples from a run's edge is on it but for rounding.
_SAMPLE_TOLERANCE = 1e-6
#: A channel is flat if it varies by less than this share of its level. Resampling or filtering a
#: constant leaves about 1e-15, and a 32-bit converter resolves 2e-10.
_ROUNDING = 1e-12


class SampleMask:
    """The good samples of a time axis.

    Attributes
    ----------
    sfreq : float
        The sampling rate in Hz.
    good : ndarray of bool, shape (n_samples,)
        The samples that may enter an estimate.
    spans : ndarray, shape (n_spans, 2)
        The start and stop of each good stretch.
    """

    def __init__(self, sfreq: float, good: Array) -> None:
        self.sfreq = sfreq
        self.good = good
        self.spans = true_spans(good)

    def cropped(self, span: slice, keep: Array) -> "SampleMask":
        """Return the mask of a span, in which only the samples marked by ``keep`` stay good."""
        return SampleMask(self.sfreq, self.good[span] & keep)


class Timeline(SampleMask):
    """A recording's runs at ``1 / step`` of its sampling rate, with gaps between them.

    Parameters
    ----------
    recording : Recording
        Provides the sampling rate, the mask and the runs.
    rate : float | None
        The lowest sampling rate to decimate to, in Hz. None keeps the recording's rate.

    Attributes
    ----------
    step : int
        The decimation factor.
    sfreq : float
        The timeline's sampling rate in Hz.
    good : ndarray of bool, shape (n_samples,)
        False in the gaps and in bad spans.
    spans : ndarray, shape (n_spans, 2)
        The start and stop of each good stretch.
    runs : ndarray, shape (n_runs, 2)
        The start and stop of each run.
    """

    def __init__(self, recording: Recording, rate: float | None = DECIMATED_RATE) -> None:
        self.step = 1 if rate is None else max(1, int(recording.sfreq / rate))
        self.sfreq = recording.sfreq / self.step
        self._edges = recording.edges
        gap = int(np.ceil(_GAP * self.sfreq))
        lengths = _ceil_divide(np.diff(self._edges), self.step)
        stops = np.cumsum(lengths + gap)
        self.runs = np.column_stack([stops - lengths, stops])

        # Each run is sampled every ``step`` samples from its own first sample.
        spans = recording.spans()
        span_runs = np.searchsorted(self._edges, spans[:, 0], "right") - 1
        run_starts = self._edges[span_runs]
        in_run = _ceil_divide(spans - run_starts[:, None], self.step)
        on_timeline = in_run + self.runs[span_runs, :1]
        first_centres = run_starts + in_run[:, 0] * self.step
        has_samples = in_run[:, 1] > in_run[:, 0]
        # These are the five columns that ``decimate`` takes.
        self._span_table = np.column_stack([spans, on_timeline, first_centres])[has_samples]
        self.spans = np.ascontiguousarray(on_timeline[has_samples])
        self.good = np.zeros(stops[-1] + gap, bool)
        for start, stop in self.spans:
            self.good[start:stop] = True

    def to_samples(self, times: Array, runs: Array | None = None) -> Array:
        """Convert times in the recording, in seconds, to fractional samples of the timeline.

        ``runs`` names the run that each time belongs to. A time outside that run then lands in the
        gap beside it. By default each time belongs to the run that it falls in.
        """
        samples = np.asarray(times) * self.sfreq * self.step
        if runs is None:
            runs = np.searchsorted(self._edges[1:-1], samples + _SAMPLE_TOLERANCE, "right")
        return (samples - self._edges[runs]) / self.step + self.runs[runs, 0]

    def to_times(self, samples: Array) -> tuple[Array, Array]:
        """Return the time in seconds and the run of each sample: the inverse of ``to_samples``."""
        # A sample in a gap belongs to the nearer run.
        runs = np.searchsorted((self.runs[1:, 0] + self.runs[:-1, 1]) / 2, samples)
        in_run = (samples - self.runs[runs, 0]) * self.step
        return (in_run + self._edges[runs]) / (self.sfreq * self.step), runs

    def within_runs(self, samples: Array) -> Array:
        """Return a mask of the samples that lie in a run, and not in a gap."""
        times, runs = self.to_times(samples)
        position = times * self.sfreq * self.step
        is_after_start = position >= self._edges[runs] - _SAMPLE_TOLERANCE
        return is_after_start & (position <= self._edges[runs + 1] - 1)

    def load(self, x: Array, detrend: bool = True) -> Array:
        """Decimate channels onto the timeline. The result is zero where not ``good``.

        Each good span loses its slow trend or, without ``detrend``, only its mean.
        """
        out = np.zeros((len(x), len(self.good)))
        decimate(x, self._span_table, self.step, lowpass_taps(self.step), out)
        if detrend:
            remove_trend(out, self.spans, self.sfreq)
        else:
            for start, stop in self.spans:
                out[:, start:stop] -= out[:, start:stop].mean(1, keepdims=True)
        return out

    def add(self, x: Array, signal: Array, gain: float) -> None:
        """Interpolate ``gain * signal`` to the recording's rate, and add it to ``x`` in place."""
        runs = np.column_stack([self._edges[:-1], self._edges[1:], self.runs[:, 0]])
        signal = np.ascontiguousarray(signal, np.float32)
        add_interpolated(x, runs, polyphase_taps(self.step), signal, float(gain))


@dataclass(frozen=True)
class DecimatedData:
    """All channels on a timeline, in single precision, scaled to a median RMS of 1.

    Attributes
    ----------
    timeline : Timeline
        The time axis.
    data : ndarray, shape (n_channels, n_samples)
        The channels, zero where the timeline is not good.
    scale : float
        The factor that converts ``data`` to the recording's unit.
    """

    timeline: Timeline
    data: Array
    scale: float

    @classmethod
    def load(
        cls, recording: Recording, rate: float | None = DECIMATED_RATE, detrend: bool = True
    ) -> "DecimatedData":
        """Read and decimate a recording, a few channels at a time."""
        timeline = Timeline(recording, rate)
        data = np.empty((len(recording.rows), len(timeline.good)), np.float32)
        rms, first_good = np.empty(len(data)), np.argmax(recording.good)

        def load_block(block: slice) -> None:
            x = recording.read(block)
            levels = x[:, first_good].copy()
            x = timeline.load(x, detrend)
            rms[block] = np.sqrt(np.einsum("ct,ct->c", x, x) / max(1, timeline.good.sum()))
            rms[block] *= ~is_rounding(rms[block], levels)
            # Scaling before rounding to single precision makes the result independent of the unit.
            factors = 1 / np.where(rms[block] > 0, rms[block], 1)
            np.multiply(x, factors[:, None], out=data[block], casting="same_kind")

        for_each(load_block, recording.blocks())
        scale = float(np.median(rms[rms > 0])) if rms.any() else 1.0
        data *= (rms / scale).astype(np.float32)[:, None]
        return cls(timeline, data, scale)


def is_rounding(rms: Array, levels: Array) -> Array:
    """Mark the flat channels, whose rounding errors a whitening would raise to a signal.

    ``rms`` is the size of each without its offset, and ``levels`` is any one of its good samples.
    """
    return rms < _ROUNDING * np.abs(levels)


def _ceil_divide(values: Array, divisor: int) -> Array:
    return -(-values // divisor)
