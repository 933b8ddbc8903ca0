"""The heart's instantaneous frequency."""

from typing import Any

import numpy as np

from .._log import log_level
from .._threads import threads
from .._typing import Array, Instance, Verbose
from ..containers import wrap
from ..dsp.spectra import bandpass, block_means
from ..dsp.timeline import Working
from .finder import Finder
from .hidden import hidden_rhythms
from .periods import ridge_frequency

_RATE = 20.0  # Hz, of the envelope


def instantaneous_frequency(
    inst: Instance, sfreq: float | None = None, *, picks: Any = None, verbose: Verbose = None
) -> Array:
    """Estimate the heart's frequency at each sample, from an ECG or from heart sounds.

    The ridge of the envelope's spectrogram steers a band-pass, and the frequency is the slope of
    the phase of its output (Tsalaile et al. 2008). It follows changes over a few beats. The
    inverse of its mean is a ``period`` for :class:`PeriodicBSE`.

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
    """
    with log_level(verbose), threads():
        container = wrap(inst, sfreq)
        finder = Finder(container, container.signal_rows(picks), "ignore")
        finder.check_length()
        # Two sounds a beat can make the second harmonic the strongest, so the beats name the ridge.
        if not (found := hidden_rhythms(finder.recording, 1)):
            raise ValueError("No heartbeat was found, so there is no frequency to follow.")
        centre, working = found[0].rate / 60, Working.load(finder.recording, 500.0)
    timeline, size = working.timeline, int(working.timeline.sfreq / _RATE)
    power = np.sum(bandpass(working.data, timeline.sfreq, 8.0, 150.0) ** 2, axis=0, dtype=float)
    freqs = np.full(len(power), np.nan)
    for start, stop in timeline.spans[np.diff(timeline.spans)[:, 0] > 3 / centre * timeline.sfreq]:
        slow = ridge_frequency(block_means(power[start:stop], size), timeline.sfreq / size, centre)
        freqs[start:stop] = np.interp(
            np.arange(stop - start), size * (np.arange(len(slow)) + 0.5), slow
        )
    at = timeline.to_samples(np.arange(len(finder.recording.good)) / container.sfreq)
    freqs = np.where(finder.recording.good, freqs[(at + 1e-6).astype(int)], np.nan)
    return freqs.reshape(container.n_runs, -1) if container.is_epoched else freqs
