"""The heart instantaneous frequency (HIF), by the steps that Tsalaile et al. (2008) summarise.

The ridge of a spectrogram steers a band-pass filter, and the frequency is the derivative of the
phase of the filtered signal. Here the signal is the power envelope of the data, and the ridge is
the best path through the whole spectrogram, not the maximum near the previous frame's.
"""

import numpy as np
from scipy import fft
from scipy.signal import ShortTimeFFT, hilbert

from .._log import log_level
from .._threads import threads
from .._typing import Array, Verbose
from ..containers import wrap
from ..containers.timeline import DecimatedData
from ..containers.types import Instance, Picks
from ..dsp.filtering import bandpass, block_means, fast_fft_length
from .from_sensors import find_heart
from .limits import check_beats_can_be_found

#: The envelope is the power in this band in Hz, which holds QRS complexes and heart sounds.
#: Chosen by judgement.
_ENVELOPE_BAND = (8.0, 150.0)
#: The lowest rate in Hz to which the data are decimated. It keeps that band.
_DECIMATED_RATE = 500.0
#: The rate of the envelope in Hz. Chosen by judgement: six samples in the shortest cycle.
_ENVELOPE_RATE = 20.0
#: A good stretch must be longer than this many cycles to get a frequency. Chosen by judgement.
_MIN_CYCLES = 3
#: The window of the spectrogram spans this many cycles. Empirical.
_WINDOW_CYCLES = 7
#: The spectrogram is oversampled by this factor, in time and in frequency. Chosen by judgement.
_OVERSAMPLING = 8
#: The ridge stays within this factor of the median heart rate, which excludes twice that rate.
#: Chosen by judgement.
_RIDGE_RANGE = 1.6
#: Added to each frame's relative power before the logarithm, so that the ridge can cross a frame in
#: which noise hides it. Empirical.
_POWER_FLOOR = 0.01
#: A step of this size in the logarithm of the frequency, between frames, costs 1. Empirical.
_STEP_SCALE = 0.06
#: The SD of the Gaussian band-pass filter, as a fraction of the median heart rate. Empirical.
_RELATIVE_BANDWIDTH = 0.22


def instantaneous_frequency(
    inst: Instance, sfreq: float | None = None, *, picks: Picks = None, verbose: Verbose = None
) -> Array:
    """Estimate the heart's frequency at each sample, from an ECG or from heart sounds.

    The ridge of the spectrogram of the power envelope steers a band-pass filter, and the frequency
    is the derivative of the phase of its output :footcite:p:`TsalaileEtAl2008`. It follows changes
    over a few beats. The inverse of its mean is a ``period`` for :class:`PeriodicBSE`.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        At least 5 s of data, with time as the last axis.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    picks : str | list | slice | None
        The channels, as in MNE, whose envelopes are summed. None takes all good ones.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    ndarray, shape (n_times,) | (n_epochs, n_times)
        The frequency in Hz. NaN in bad spans, and in stretches of under three beats.

    Raises
    ------
    ValueError
        If there is no heartbeat.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import instantaneous_frequency
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=2, ecg=True, random_state=0)
    >>> freqs = instantaneous_frequency(sim.raw, picks="ecg", verbose=False)
    >>> bool(abs(60 * freqs.mean() - sim.beats.rate) < 2)
    True
    """
    with log_level(verbose), threads():
        container = wrap(inst, sfreq)
        recording = container.recording.select(container.signal_rows(picks))
        check_beats_can_be_found(recording)
        # With two sounds in each beat, the second harmonic can be the strongest ridge. The rate of
        # the detected beats tells which ridge is the fundamental.
        beats = find_heart(recording)
        if not len(beats):
            raise ValueError("No heartbeat was found, so there is no frequency to follow.")
        decimated = DecimatedData.load(recording, _DECIMATED_RATE)
    freqs = _frequency_on_timeline(decimated, beats.rate / 60)
    samples = decimated.timeline.to_samples(np.arange(len(recording.good)) / container.sfreq)
    freqs = np.where(recording.good, freqs[(samples + 1e-6).astype(int)], np.nan)
    return freqs.reshape(container.n_runs, -1) if container.is_epoched else freqs


def ridge_frequency(envelope: Array, sfreq: float, centre: float) -> Array:
    """Return the instantaneous frequency in Hz of an envelope's rhythm near ``centre`` Hz."""
    n_times = len(envelope)
    envelope = envelope - envelope.mean()
    window_length = min(int(_WINDOW_CYCLES / centre * sfreq), n_times)
    hop = max(1, window_length // _OVERSAMPLING)
    stft = ShortTimeFFT(np.hanning(window_length), hop, sfreq, mfft=_OVERSAMPLING * window_length)
    in_range = (stft.f > centre / _RIDGE_RANGE) & (stft.f < centre * _RIDGE_RANGE)
    ridge = _spectrogram_ridge(np.abs(stft.stft(envelope)[in_range]) ** 2, stft.f[in_range])
    ridge = np.interp(np.arange(n_times) / sfreq, stft.t(n_times), ridge)
    ridge_phase = 2 * np.pi * np.cumsum(ridge) / sfreq

    # Demodulating by the ridge turns the band-pass filter that follows it into a fixed low-pass.
    n_fft = fast_fft_length(n_times + window_length)
    demodulated = hilbert(envelope, n_fft)[:n_times] * np.exp(-1j * ridge_phase)
    lowpass = np.exp(-0.5 * (fft.fftfreq(n_fft, 1 / sfreq) / (_RELATIVE_BANDWIDTH * centre)) ** 2)
    filtered = fft.ifft(fft.fft(demodulated, n_fft) * lowpass)[:n_times]
    return np.gradient(ridge_phase + np.unwrap(np.angle(filtered))) * sfreq / (2 * np.pi)


def _frequency_on_timeline(decimated: DecimatedData, centre: float) -> Array:
    """Return the frequency in each good stretch that is long enough, and NaN elsewhere."""
    sfreq = decimated.timeline.sfreq
    block_size = int(sfreq / _ENVELOPE_RATE)
    power = np.sum(bandpass(decimated.data, sfreq, *_ENVELOPE_BAND) ** 2, axis=0, dtype=float)
    freqs = np.full(len(power), np.nan)
    for start, stop in decimated.timeline.spans:
        if stop - start > _MIN_CYCLES / centre * sfreq:
            envelope = block_means(power[start:stop], block_size)
            block_freqs = ridge_frequency(envelope, sfreq / block_size, centre)
            block_centres = block_size * (np.arange(len(envelope)) + 0.5)
            freqs[start:stop] = np.interp(np.arange(stop - start), block_centres, block_freqs)
    return freqs


def _spectrogram_ridge(power: Array, freqs: Array) -> Array:
    """Return a frequency for each frame of ``power``, which has the shape (n_freqs, n_frames).

    The Viterbi algorithm finds the path with the highest log power, less a cost for each step.
    """
    log_power = np.log(power / (power.max(0) + 1e-300) + _POWER_FLOOR)
    step_costs = (np.log(freqs[:, None] / freqs) / _STEP_SCALE) ** 2
    scores = log_power[:, 0]
    predecessors = []
    for frame in log_power.T[1:]:
        candidates = scores - step_costs
        predecessors.append(np.argmax(candidates, axis=1))
        scores = frame + np.max(candidates, axis=1)
    path = [int(np.argmax(scores))]
    for predecessor in reversed(predecessors):
        path.append(predecessor[path[-1]])
    return freqs[path[::-1]]
