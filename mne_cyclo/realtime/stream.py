"""``LiveStream``: the stages of live cleaning in their order, and the delay that they share."""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._threads import threads
from .._typing import Array
from ..dsp.resampling import FULL_REACH
from .faults import Fault, FaultDetector, hold
from .fifo import Fifo
from .gradient.stage import GradientStage, gradient_hop
from .pulse.stage import PulseStage
from .resampling import StreamResampler
from .state import Calibration

# These values were chosen by judgement.

#: The resampling filter takes this share of the delay, and at least this many output samples.
_RESAMPLING_SHARE = 0.35
_MIN_REACH = 2
#: A longer block is processed in pieces of this many seconds, which bounds the memory.
_PIECE_SECONDS = 0.5
#: The seconds over which ``quality`` forgets.
_QUALITY_MEMORY = 3.0
#: The beats that ``beats`` keeps: over four hours of them.
_MAX_BEATS = 20_000


class Delay(NamedTuple):
    """A stream's delay in output samples, and the parts of it that two stages may use."""

    total: int
    resampling: int
    pulse: int


def share_delay(latency: float, sfreq: float, output_sfreq: float) -> Delay:
    """Divide the longest delay within ``latency`` seconds among the stages."""
    delay = math.floor(latency * output_sfreq)
    reach = 0
    waiting = gradient_hop(sfreq) - 1  # in input samples
    ratio = sfreq / output_sfreq
    if ratio != 1:
        reach = int(np.clip(_RESAMPLING_SHARE * delay, _MIN_REACH, FULL_REACH))
        waiting += math.ceil(reach * ratio) + (not ratio.is_integer())
    needed = math.ceil(waiting / ratio)
    if needed > delay:
        raise ValueError(
            f"A latency of {latency:g} s is too short for an output at {output_sfreq:g} Hz, which "
            f"needs {(needed + 1) / output_sfreq:.3f} s. Raise latency= (--latency) or resample= "
            "(--resample)."
        )
    return Delay(total=delay, resampling=reach, pulse=delay - needed)


class LiveStream:
    """Cleans successive blocks of EEG. :meth:`mne_cyclo.LiveCleaner.stream` makes one.

    Call it with each block. The result does not depend on how the data are cut into blocks. A
    stream is for one thread at a time.

    Parameters
    ----------
    calibration : object
        What the cleaner has learned. It is not changed.

    Attributes
    ----------
    delay : int
        The output samples by which the result lags. So many come first, from the end of the
        calibration.
    sfreq : float
        The sampling rate of the output, in Hz.
    flags : ndarray of uint8, shape (n_channels, n_times)
        For each sample of the latest result, 0 or the :class:`Fault` that it has.
    quality : float
        From 0 to 1: the share of the EEG's samples without a flag, over the last few seconds.
        It is 0 if the calibration had no pulse artifact, since none is then removed.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self.sfreq = calibration.output_sfreq
        self._ratio = calibration.sfreq / self.sfreq
        delay = share_delay(calibration.latency, calibration.sfreq, self.sfreq)
        self.delay = delay.total
        n_channels, n_tail = calibration.tail.shape
        rows = np.arange(n_channels)
        self._n_received = -n_tail
        self._detector = FaultDetector(np.isin(rows, calibration.body_rows), calibration.sfreq)
        self._last_triggers = np.zeros((1, len(calibration.trigger_rows)))
        self._last_marker = -math.inf
        self._waiting = Fifo(n_channels, start=-n_tail)
        self._waiting_flags = Fifo(n_channels, np.uint8, -n_tail)
        self._resampler = None
        first = -n_tail
        if delay.resampling:
            is_trigger = np.isin(rows, calibration.trigger_rows)
            self._resampler = StreamResampler(self._ratio, delay.resampling, is_trigger, -n_tail)
            first = self._resampler.next_output
        self._cleaned = Fifo(n_channels, start=first)
        self._cleaned_flags = Fifo(n_channels, np.uint8, first)
        self._last_output = np.zeros(n_channels)
        self._beats: deque[float] = deque(maxlen=_MAX_BEATS)
        self.quality = float(calibration.pulse is not None)
        self._pulse = None
        self._rated_rows = calibration.body_rows
        with threads(1):
            self._gradient = GradientStage(
                calibration.quiet_sds, calibration.volumes, calibration.sfreq, -n_tail
            )
            if (pulse := calibration.pulse) is not None:
                self._rated_rows = pulse.rows[: pulse.model.n_eeg]
                self._pulse = PulseStage(
                    pulse,
                    n_channels=n_channels,
                    sfreq=self.sfreq,
                    delay=delay.pulse,
                    preserve=calibration.preserve,
                    first=first,
                )
        self(calibration.tail)
        self.flags = np.zeros((n_channels, 0), np.uint8)
        self._gradient.start_learning()
        if self._pulse is not None:
            self._pulse.start_learning()

    def __repr__(self) -> str:
        seconds = self._n_received / self._calibration.sfreq
        return (
            f"<LiveStream | {seconds:.1f} s so far, {1000 * self.delay / self.sfreq:.0f} ms delay, "
            f"{self.heart_rate:.0f} beats a minute, quality {self.quality:.2f}>"
        )

    @property
    def beats(self) -> Array:
        """The peaks of the pulse artifacts so far, in seconds from the end of the calibration.

        Each is known about 0.3 s after it. The latest 20,000 are kept.
        """
        return np.array(self._beats)

    @property
    def heart_rate(self) -> float:
        """The rate of the last several beats, in beats a minute, or NaN while they are lost."""
        return np.nan if self._pulse is None else self._pulse.heart_rate

    @property
    def kept(self) -> float:
        """The share of the EEG's amplitude that the model expects to keep.

        It is a mean over the last few beats, and at least the cleaner's ``preserve``.
        """
        return 1.0 if self._pulse is None else self._pulse.kept

    @property
    def is_scanning(self) -> bool:
        """Whether a gradient artifact is being removed at this moment."""
        return self._gradient.is_scanning

    def __call__(
        self,
        block: ArrayLike,
        volumes: ArrayLike = (),
        stimuli: Mapping[str, ArrayLike] | None = None,
    ) -> Array:
        """Clean the next block.

        Parameters
        ----------
        block : ndarray, shape (n_channels, n_times)
            All channels of the calibration, in its order, unit and sampling rate. Give NaN for
            samples that were lost. It is not changed.
        volumes : array-like
            The samples of the block at which the scanner marked a volume. They are only a hint,
            and are not needed if a trigger channel has them. One that is learned of late, here or
            in ``stimuli``, has a negative number.
        stimuli : dict | None
            For each kind of stimulus, the samples of the block at which one began. If they follow
            the heart, their responses are kept out of the template. The codes of trigger channels
            count without being given here.

        Returns
        -------
        ndarray, shape (n_channels, n_output_times)
            The cleaned data, ``delay`` samples late, and always finite. Without resampling there
            are as many samples as came in.
        """
        block = self._checked(block)
        if not isinstance(stimuli, Mapping | None):
            raise TypeError('stimuli must give samples by kind, such as {"tone": [12]}.')
        marked = np.rint(np.ravel(volumes)).astype(int)
        size = round(_PIECE_SECONDS * self._calibration.sfreq)
        for kind, samples in (stimuli or {}).items():
            self._add_stimuli(kind, np.ravel(samples))
        parts = [(np.empty((0, len(block))), np.empty((0, len(block)), np.uint8))]
        with threads(1):
            for start in range(0, block.shape[1], size):
                x = block[:, start : start + size].T
                is_due = marked < start + len(x)
                parts.append(self._clean(x, marked[is_due] - start))
                marked = marked[~is_due]
        cleaned, flags = (np.concatenate(column) for column in zip(*parts, strict=True))
        self.flags = np.ascontiguousarray(flags.T)
        return np.ascontiguousarray(cleaned.T)

    def _checked(self, block: ArrayLike) -> Array:
        block = np.asarray(block)
        n_channels = len(self._calibration.tail)
        if block.dtype.kind not in "fiu":
            raise TypeError(f"A block must be an array of real numbers; got {block.dtype}.")
        if block.ndim != 2 or len(block) != n_channels:
            message = (
                f"A block must have the shape ({n_channels}, n_times), with all channels of the "
                f"calibration; got {block.shape}."
            )
            if block.ndim == 2 and block.shape[1] == n_channels:
                message += " Transpose it."
            raise ValueError(message)
        return block

    def _clean(self, x: Array, marked: Array) -> tuple[Array, Array]:
        """Run samples of shape (n_times, n_channels) through all stages. Return what is due.

        ``marked`` are the rows at which the caller has marked a volume.
        """
        x, flags = self._detector(x)
        triggered = self._triggered(x)
        volumes = {*marked.tolist(), *triggered.pop(self._calibration.trigger_code, [])}
        markers = sorted(self._n_received + row for row in volumes)
        # A volume may be marked in a trigger channel, and again, later, by the caller.
        markers = [marker for marker in markers if marker > self._last_marker]
        self._last_marker = max([self._last_marker, *markers])
        for code, rows in triggered.items():
            self._add_stimuli(str(code), np.array(rows))
        self._n_received += len(x)
        x, flags = self._without_gradient(x, flags, markers)
        if self._resampler is not None:
            x, flags = self._resampler(x, flags)
        if self._pulse is not None:
            x, flags = self._pulse(x, flags)
            times = self._pulse.pop_beats() / self.sfreq
            self._beats.extend(times[times >= 0])
        else:
            flags[:, self._rated_rows] |= np.uint8(Fault.PULSE)
        hold(x, flags, self._last_output)
        self._cleaned.append(x)
        self._cleaned_flags.append(flags)

        # An output sample is due once the input sample at ``delay`` after its own time has come.
        due = math.floor((self._n_received - 1) / self._ratio) + 1 - self.delay
        flags = self._cleaned_flags.pop_before(due)
        kept = np.exp(-np.arange(len(flags), -1, -1) / (_QUALITY_MEMORY * self.sfreq))
        is_clean = np.mean(flags[:, self._rated_rows] == 0, axis=1)
        self.quality = min(1.0, float(kept[0] * self.quality + np.diff(kept) @ is_clean))
        return self._cleaned.pop_before(due), flags

    def _triggered(self, x: Array) -> dict[int | None, list[int]]:
        """Return, for each code, the rows of these samples at which a trigger channel takes it."""
        triggers = np.vstack([self._last_triggers, x[:, self._calibration.trigger_rows]])
        self._last_triggers = triggers[-1:]
        is_code = (triggers > 0) & (triggers == np.rint(triggers))
        onsets: dict[int | None, list[int]] = {}
        for row, column in np.argwhere(is_code[1:] & (triggers[1:] != triggers[:-1])).tolist():
            onsets.setdefault(int(triggers[row + 1, column]), []).append(row)
        return onsets

    def _add_stimuli(self, kind: str, rows: Array) -> None:
        """Hand on the stimuli at some rows of the samples that come next."""
        if self._pulse is not None:
            for row in rows.tolist():
                self._pulse.add_stimulus(kind, (self._n_received + row) / self._ratio)

    def _without_gradient(self, x: Array, flags: Array, markers: list[int]) -> tuple[Array, Array]:
        rows = self._calibration.body_rows
        self._waiting.append(x)
        self._waiting_flags.append(flags)
        cleaned, cleaned_flags = self._gradient(
            x.take(rows, axis=1), flags.take(rows, axis=1), markers
        )
        stop = self._waiting.start + len(cleaned)
        x = self._waiting.pop_before(stop)
        flags = self._waiting_flags.pop_before(stop)
        x[:, rows] = cleaned
        flags[:, rows] = cleaned_flags
        return x, flags
