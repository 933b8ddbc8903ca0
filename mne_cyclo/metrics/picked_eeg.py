"""The EEG, EMG or MEG channels of a recording, prepared for the metrics and the figures.

``PickedEEG`` supplies filtered data, windows around beats or stimuli, and short-time spectra.
``BAD_`` spans are excluded from all of them. Channels of different units are brought to one scale.
"""

import copy
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import get_window

from .._typing import Array
from ..containers import Container, wrap
from ..containers.recording import Recording
from ..containers.timeline import DecimatedData, Timeline
from ..containers.types import Instance, Picks
from ..dsp.filtering import bandpass, fast_fft_length
from ..dsp.subsampling import subsample
from ..dsp.windows import Windows
from ..rhythm.beats import Beats, BeatsLike, checked_times
from ..rhythm.physio_log import PhysioLog
from ..rhythm.sources import get_beats
from .units import channel_units

#: The band, in Hz, in which residual artifact and evoked responses are measured. It is a
#: conventional band for evoked responses.
ANALYSIS_BAND = (1.0, 30.0)
#: The lowest sampling rate of the band-passed data, in Hz: four times the upper edge of the band.
_MIN_SFREQ = 120.0
#: The whole band is decimated to no less than this rate in Hz. It keeps all below 400 Hz, which is
#: far beyond what a heart makes, and bounds the cost at a scanner's rate.
_WHOLE_BAND_SFREQ = 1000.0
#: A lower edge in Hz that makes a band-pass a low-pass.
_NO_LOWER_EDGE = 1e-9
#: The seconds after which the filter of the band, and that of its upper edge alone, have rung down
#: to 1e-4 of their peak. They work on frames that are this many times as long.
_BAND_RINGING = 8.0
_EDGE_RINGING = 1.0
_FRAME_RATIO = 16
#: Seconds in a segment, the unit of the spectra and of their bootstrap. Chosen by judgement: it
#: holds several heartbeats, and resolves 0.25 Hz.
SEGMENT_DURATION = 4.0
#: Beyond this many segments, the powers of successive ones are summed, to limit memory.
_MAX_SEGMENTS = 200

# The window around a beat. All five values were chosen by judgement.
#: Its duration is one cardiac period, but at most this many seconds.
_MAX_BEAT_WINDOW = 1.2
#: Its duration in seconds if the heart rate is unknown.
_DEFAULT_BEAT_WINDOW = 1.0
#: The fraction of it that precedes an R peak. The artifact follows the R peak.
_FRACTION_BEFORE_R_PEAK = 0.15
#: The fraction that precedes any other beat time, which may lie within the artifact.
_FRACTION_BEFORE_OTHER_BEAT = 0.35
#: Longer recordings are thinned to between this many beats and twice as many, to limit memory.
_N_BEATS_KEPT = 600


class PickedEEG:
    """Selected channels of a recording.

    Attributes
    ----------
    container : Container
        The data, with all of its channels.
    rows : ndarray
        The indices of the selected channels in ``container``.
    ch_names : list of str
        Their names.
    units : ChannelUnits
        Their units.
    measured : dict
        What ``cycles_of`` has measured, by the beats.
    """

    def __init__(
        self, inst: Instance | Container, sfreq: float | None = None, picks: Picks = None
    ) -> None:
        self.container = inst if isinstance(inst, Container) else wrap(inst, sfreq)
        self.rows = self.container.eeg_rows(picks)
        if not len(self.rows):
            raise ValueError(
                "There is no good EEG channel. Name the channels with picks= (--picks)."
            )
        self.units = channel_units(self.container, self.rows)
        self.ch_names = [self.container.ch_names[row] for row in self.rows]
        self.measured: dict[Hashable, Any] = {}

    @cached_property
    def recording(self) -> Recording:
        """The selected channels, times ``units.factors``."""
        recording = self.container.recording.select(self.rows)
        if np.all(self.units.factors == 1):
            return recording
        factors = np.ones(len(self.container.ch_names))
        factors[self.rows] = self.units.factors
        return replace(recording, source=lambda rows: recording.source(rows) * factors[rows, None])

    def with_data(self, inst: Instance) -> "PickedEEG":
        """Apply these channels and bad spans to another version of the data, such as cleaned."""
        own = self.container
        other = wrap(inst, own.sfreq)
        if (other.n_runs, other.n_times) != (own.n_runs, own.n_times):
            raise ValueError(
                f"The two recordings must have the same length, but have "
                f"{own.n_runs * own.n_times} and {other.n_runs * other.n_times} samples."
            )
        eeg = PickedEEG(other, picks=other.rows(self.ch_names))
        if eeg.ch_names != self.ch_names:
            raise ValueError(
                "The two recordings must have the same good channels, in the same order."
            )
        eeg.recording = replace(self.recording, source=eeg.recording.source, rows=eeg.rows)
        return eeg

    def derived(self, read: Callable[[Array], Array]) -> "PickedEEG":
        """Return other signals in these channels, which are computed only as they are read.

        ``read`` takes indices among the selected channels, and returns a new float64 array.
        """
        recording = replace(self.recording, source=read, rows=np.arange(len(self.rows)))
        return self._part(slice(None), recording)

    def select(self, block: slice) -> "PickedEEG":
        """Return some of the selected channels."""
        return self._part(block, self.recording.select(self.recording.rows[block]))

    def groups(self) -> Iterator[tuple[slice, "PickedEEG"]]:
        """Yield a few channels at a time, so that their filtered copies are small."""
        for block in self.recording.blocks():
            yield block, self.select(block)

    def _part(self, block: slice, recording: Recording) -> "PickedEEG":
        part = copy.copy(self)
        vars(part).pop("_powers", None)
        part.rows, part.ch_names = self.rows[block], self.ch_names[block]
        part.units = self.units._replace(factors=self.units.factors[block])
        part.recording, part.measured = recording, {}
        return part

    def read_channel(self, index: int) -> Array:
        """Return the unfiltered samples of one of the selected channels."""
        return self.recording.read(slice(index, index + 1))[0]

    def resolve_beats(self, beats: BeatsLike) -> Beats:
        """Return the ``Beats`` for anything that a cleaner accepts as ``beats``."""
        if isinstance(beats, str | PhysioLog):
            return get_beats(self.container, self.rows, beats)
        given = beats if isinstance(beats, Beats) else Beats(beats)
        checked_times(given, self.container)  # Raises an error if they belong to another recording.
        return given

    def timelines(self) -> tuple[Timeline, Timeline]:
        """Return the time axes of ``bandpassed`` and ``whole_band``, without reading any data."""
        return Timeline(self.recording, _MIN_SFREQ), Timeline(self.recording, _WHOLE_BAND_SFREQ)

    def bandpassed(self) -> DecimatedData:
        """Return the decimated channels in ``ANALYSIS_BAND``, with zeros in bad spans."""
        decimated = DecimatedData.load(self.recording, _MIN_SFREQ)
        timeline = decimated.timeline
        filtered = _filter_in_frames(
            decimated, lambda x: bandpass(x, timeline.sfreq, *ANALYSIS_BAND), _BAND_RINGING
        )
        filtered *= timeline.good
        return replace(decimated, data=filtered)

    def whole_band(self) -> DecimatedData:
        """Return the channels without their drift, with zeros in bad spans."""
        return DecimatedData.load(self.recording, _WHOLE_BAND_SFREQ)

    def windows(self, times: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
        """Return the band-passed windows around events, and their time axis in seconds.

        Windows that touch bad data are dropped. The shape is (n_events, n_channels, n_lags), in
        the unit of the recording.
        """
        timeline, _ = self.timelines()
        start, stop = (round(limit * timeline.sfreq) for limit in limits)
        samples = timeline.to_samples(np.asarray(times, float))
        is_good = Windows(samples, start, stop + 1).at(timeline.good).all(1)
        windows = Windows(samples[is_good], start, stop + 1)
        cut = np.empty((len(self.rows), len(windows.samples), len(windows.lags)))
        for block, group in self.groups():
            low = group.bandpassed()
            cut[block] = windows.cut(low.data) * np.float64(low.scale)
        return cut.transpose(1, 0, 2), windows.lags / timeline.sfreq

    @cached_property
    def _segments(self) -> tuple[Array, Array]:
        """The first samples of consecutive good segments, and their taper."""
        spans = self.recording.spans()
        if not len(spans):
            raise ValueError("The recording has no data outside BAD_ spans.")
        size = min(int(SEGMENT_DURATION * self.recording.sfreq), int(np.diff(spans).max()))
        starts = np.concatenate([np.arange(start, stop - size + 1, size) for start, stop in spans])
        taper = get_window("hann", size)
        return starts, taper * np.sqrt(2 / (self.recording.sfreq * np.sum(taper**2)))

    @cached_property
    def all_freqs(self) -> Array:
        """The frequencies of ``spectra`` and ``mean_power``, in Hz."""
        return fft.rfftfreq(len(self._segments[1]), 1 / self.recording.sfreq)

    @cached_property
    def freqs(self) -> Array:
        """The frequencies of ``power`` in Hz, which end with ``ANALYSIS_BAND``."""
        return self.all_freqs[self.all_freqs <= ANALYSIS_BAND[1]]

    def spectra(self, index: int) -> Array:
        """Return a channel's Fourier transform in each segment, scaled as the root of a density."""
        starts, taper = self._segments
        segments = sliding_window_view(self.read_channel(index), len(taper))[starts]
        segments -= segments.mean(1, keepdims=True)
        segments *= taper
        return fft.rfft(segments)

    @property
    def power(self) -> Array:
        """The one-sided power spectral density, shape (n_units, n_channels, n_freqs).

        A unit is a segment or, in a long recording, the sum of a few successive ones.
        """
        return self._powers[0]

    @property
    def mean_power(self) -> Array:
        """Its mean over segments and channels, up to the Nyquist frequency."""
        return self._powers[1]

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        firsts = subsample(np.arange(len(self._segments[0])), _MAX_SEGMENTS)
        power = np.empty((len(firsts), len(self.rows), len(self.freqs)))
        total = np.zeros(len(self.all_freqs))
        for index in range(len(self.rows)):
            spectra = self.spectra(index)
            whole = spectra.real**2 + spectra.imag**2
            power[:, index] = np.add.reduceat(whole[:, : len(self.freqs)], firsts)
            total += whole.mean(0)
        return power, total / len(self.rows)


def highpassed(whole: DecimatedData) -> DecimatedData:
    """Return all of the whole band that lies above ``ANALYSIS_BAND``."""

    def highpass(x: Array) -> Array:
        below = bandpass(x, whole.timeline.sfreq, _NO_LOWER_EDGE, ANALYSIS_BAND[1])
        below += x.mean(-1, keepdims=True)  # No band-pass keeps the mean.
        return np.subtract(x, below, out=below)

    return replace(whole, data=_filter_in_frames(whole, highpass, _EDGE_RINGING))


def _filter_in_frames(x: DecimatedData, apply: Callable[[Array], Array], ringing: float) -> Array:
    """Filter overlapping frames, which is quicker than one transform of a long channel."""
    n_channels, n_samples = x.data.shape
    margin = max(1, int(ringing * x.timeline.sfreq))
    size = fast_fft_length(min(_FRAME_RATIO * margin, n_samples + 2 * margin))
    hop = size - 2 * margin
    padded = np.pad(x.data, ((0, 0), (margin, -n_samples % hop + margin)))
    frames = apply(sliding_window_view(padded, size, axis=1)[:, ::hop])
    return frames[..., margin:-margin].reshape(n_channels, -1)[:, :n_samples]


def products_over_time(x: DecimatedData, y: DecimatedData) -> Array:
    """Return the product of two signals at each sample, summed over channels."""
    return np.einsum("ct,ct->t", x.data, y.data) * np.float64(x.scale * y.scale)


def cycle_windows(timeline: Timeline, beats: Beats) -> Windows:
    """Return windows of about one cardiac cycle that contain the artifact, and no bad data."""
    if np.isfinite(beats.rate):
        duration = min(60 / beats.rate, _MAX_BEAT_WINDOW)
    else:
        duration = _DEFAULT_BEAT_WINDOW
    is_r_peak = beats.reference == "R peak"
    first = -duration * (_FRACTION_BEFORE_R_PEAK if is_r_peak else _FRACTION_BEFORE_OTHER_BEAT)
    start, stop = (round(limit * timeline.sfreq) for limit in (first, first + duration))
    samples = timeline.to_samples(beats.times[:: max(1, len(beats) // _N_BEATS_KEPT)])
    is_good = Windows(samples, start, stop).at(timeline.good).all(1)
    return Windows(samples[is_good], start, stop)
