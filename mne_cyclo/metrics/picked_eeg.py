"""The EEG channels of a recording, prepared for the metrics and the figures.

``PickedEEG`` supplies band-passed data, windows around beats or stimuli, and short-time spectra.
``BAD_`` spans are excluded from all of them.
"""

from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.signal import get_window

from .._typing import Array
from ..containers import Container, wrap
from ..containers.timeline import DecimatedData
from ..containers.types import Instance, Picks
from ..dsp.filtering import bandpass
from ..dsp.windows import Windows
from ..rhythm.beats import Beats, BeatsLike, checked_times
from ..rhythm.sources import get_beats

#: What ``events=`` takes: an annotation's description, MNE's events array, or times in seconds.
EventsLike: TypeAlias = str | ArrayLike

#: The band, in Hz, in which residual artifact and evoked responses are measured. It is a
#: conventional band for evoked responses.
ANALYSIS_BAND = (1.0, 30.0)
#: The lowest sampling rate of the band-passed data, in Hz: four times the upper edge of the band.
_MIN_SFREQ = 120.0
#: Seconds in a segment, the unit of the spectra and of their bootstrap. Chosen by judgement: it
#: holds several heartbeats, and resolves 0.25 Hz.
SEGMENT_DURATION = 4.0
#: The highest frequency of the spectra, in Hz, which is the upper edge of the gamma band.
_MAX_FREQ = 100.0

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
    recording : Recording
        The selected channels.
    ch_names : list of str
        Their names.
    """

    def __init__(
        self, inst: Instance | Container, sfreq: float | None = None, picks: Picks = None
    ) -> None:
        self.container = inst if isinstance(inst, Container) else wrap(inst, sfreq)
        self.rows = self.container.eeg_rows(picks)
        if not len(self.rows):
            raise ValueError("There is no good EEG channel. Name the channels with picks=.")
        self.recording = self.container.recording.select(self.rows)
        self.ch_names = [self.container.ch_names[row] for row in self.rows]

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

    def read_channel(self, index: int) -> Array:
        """Return the unfiltered samples of one of the selected channels."""
        return self.recording.read(slice(index, index + 1))[0]

    def resolve_beats(self, beats: BeatsLike) -> Beats:
        """Return the ``Beats`` for anything that a cleaner accepts as ``beats``."""
        if isinstance(beats, str):
            return get_beats(self.container, self.rows, beats)
        given = beats if isinstance(beats, Beats) else Beats(beats)
        checked_times(given, self.container)  # Raises an error if they belong to another recording.
        return given

    @cached_property
    def bandpassed(self) -> DecimatedData:
        """The decimated channels in ``ANALYSIS_BAND``, with zeros in bad spans."""
        decimated = DecimatedData.load(self.recording, _MIN_SFREQ)
        timeline = decimated.timeline
        for channel in decimated.data:
            channel[:] = bandpass(channel, timeline.sfreq, *ANALYSIS_BAND) * timeline.good
        return decimated

    def windows(self, times: Array, limits: tuple[float, float]) -> tuple[Array, Array]:
        """Return the band-passed windows around events, and their time axis in seconds.

        Windows that touch bad data are dropped. The shape is (n_events, n_channels, n_lags), in
        the unit of the recording.
        """
        timeline = self.bandpassed.timeline
        start, stop = (round(limit * timeline.sfreq) for limit in limits)
        samples = timeline.to_samples(np.asarray(times, float))
        is_good = Windows(samples, start, stop + 1).at(timeline.good).all(1)
        windows = Windows(samples[is_good], start, stop + 1).cut(self.bandpassed.data)
        lags = np.arange(start, stop + 1) / timeline.sfreq
        return windows.transpose(1, 0, 2) * np.float64(self.bandpassed.scale), lags

    def beat_windows(self, beats: Beats) -> tuple[Array, Array]:
        """Return ``windows`` of about one cardiac cycle, placed so as to contain the artifact."""
        if np.isfinite(beats.rate):
            duration = min(60 / beats.rate, _MAX_BEAT_WINDOW)
        else:
            duration = _DEFAULT_BEAT_WINDOW
        if beats.reference == "R peak":
            start = -_FRACTION_BEFORE_R_PEAK * duration
        else:
            start = -_FRACTION_BEFORE_OTHER_BEAT * duration
        step = max(1, len(beats) // _N_BEATS_KEPT)
        return self.windows(beats.times[::step], (start, start + duration))

    @cached_property
    def _segment_samples(self) -> Array:
        """The sample indices of consecutive good segments, shape (n_segments, n_samples)."""
        spans = self.recording.spans()
        if not len(spans):
            raise ValueError("The recording has no data outside BAD_ spans.")
        size = min(int(SEGMENT_DURATION * self.recording.sfreq), int(np.diff(spans).max()))
        starts = np.concatenate([np.arange(start, stop - size + 1, size) for start, stop in spans])
        return starts[:, None] + np.arange(size)

    @cached_property
    def freqs(self) -> Array:
        """The frequencies of ``spectra`` and ``power``, in Hz."""
        freqs = fft.rfftfreq(self._segment_samples.shape[1], 1 / self.recording.sfreq)
        return freqs[freqs <= _MAX_FREQ]

    def spectra(self, index: int) -> Array:
        """Return a channel's Fourier transform in each segment, scaled as the root of a density."""
        segments = self.read_channel(index)[self._segment_samples]
        taper = get_window("hann", segments.shape[1])
        taper *= np.sqrt(2 / (self.recording.sfreq * np.sum(taper**2)))
        centred = segments - segments.mean(1, keepdims=True)
        return fft.rfft(centred * taper)[:, : len(self.freqs)]

    @cached_property
    def power(self) -> Array:
        """The one-sided power spectral density, shape (n_segments, n_channels, n_freqs)."""
        return np.stack([np.abs(self.spectra(i)) ** 2 for i in range(len(self.rows))], axis=1)


def event_times(container: Container, events: EventsLike) -> Array:
    """Return the times of events, in seconds from the first sample."""
    if isinstance(events, str):
        return container.event_times(events)
    array = np.asarray(events)
    is_mne_events = array.ndim == 2 and array.shape[1] == 3
    if is_mne_events:
        return (array[:, 0] - container.first_samp) / container.sfreq
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise ValueError(
            "events must be an annotation's description, an MNE events array, or times in seconds."
        )
    return array.astype(float)
