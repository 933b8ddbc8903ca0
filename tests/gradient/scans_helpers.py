"""Scans with known truth, and the score that the gradient tests share."""

import warnings
from functools import cache

import numpy as np
from helpers import band

from mne_cyclo import GradientRemover
from mne_cyclo.gradient.cut_signals import CutSignals
from mne_cyclo.gradient.segments import SegmentSet
from mne_cyclo.gradient.signals import Signals
from mne_cyclo.simulation import simulate_scanner_eeg

#: The signal-to-error ratio in dB, from 1 to 100 Hz, that a scan of 15 volumes or more must reach.
#: Plain averaging of that many volumes has about 3 dB, since its error is mostly pulse.
GOOD = 12.0


@cache
def unscanned(**options):
    """A recording with a pulse and broadband noise, but no gradient artifact. Do not change it."""
    settings = {"duration": 45, "sfreq": 2000, "n_channels": 6, "stimulus_interval": None}
    return simulate_scanner_eeg(gradient=True, random_state=0, **settings | options)


def clean(raw, **settings):
    """Return the fitted remover, the cleaned recording, and the warnings as one text."""
    remover = GradientRemover(**settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cleaned = remover.fit_transform(raw)
    return remover, cleaned, " ".join(str(warning.message) for warning in caught)


def score(cleaned, sim, start=0.0, stop=np.inf, picks="eeg"):
    """Return the EEG over the gradient step's error in dB, outside bad spans."""
    sfreq = cleaned.info["sfreq"]
    offset = cleaned.first_samp - sim.truth.first_samp
    part = {"picks": picks, "start": offset, "stop": offset + cleaned.n_times}
    error = cleaned.get_data(picks, reject_by_annotation="NaN") - sim.without_gradient.get_data(
        **part
    )
    counts = np.isfinite(error).all(0) & (cleaned.times >= start) & (cleaned.times < stop)
    signal, error = (
        band(np.nan_to_num(x), sfreq, 1, 100) for x in (sim.truth.get_data(**part), error)
    )
    return 10 * np.log10(np.sum(signal[:, counts] ** 2) / np.sum(error[:, counts] ** 2))


def cut_signals(x, design, is_good):
    """Return segments of one kind, shape (n_channels, n_segments, length), laid end to end."""
    n_channels, n_segments, length = x.shape
    data, is_good = x.reshape(n_channels, -1).astype(np.float32), np.repeat(is_good, length)
    segments = SegmentSet(
        starts=length * np.arange(n_segments),
        lengths=np.full(n_segments, length),
        length=length,
        design=design,
        n_polynomials=1,
        is_steady=np.ones(n_segments, bool),
        phases=np.zeros(n_segments),
        kinds=np.zeros(n_segments, int),
    )
    return CutSignals(Signals(data, np.ones_like(is_good), is_good, 0, 1000.0), segments, ())
