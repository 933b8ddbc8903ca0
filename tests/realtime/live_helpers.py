"""Simulations that are calibrated once, and ways to stream them and to score the result."""

from functools import cache

import numpy as np
from helpers import band, simulated

from mne_cyclo import LiveCleaner

#: The seconds that every test calibrates on.
CALIBRATION = 30


def calibrate(raw, **options):
    return LiveCleaner(**options).fit(raw.copy().crop(0, CALIBRATION, include_tmax=False))


@cache
def resting():
    simulation = simulated(duration=55, n_channels=8)
    return simulation, calibrate(simulation.raw)


@cache
def scanning():
    simulation = simulated(duration=55, n_channels=4, sfreq=2000, gradient=True)
    return simulation, calibrate(simulation.raw, resample=250)


def rest_of(raw):
    """The data that follow the calibration."""
    return raw.get_data(start=round(CALIBRATION * raw.info["sfreq"]))


def streamed(cleaner, x):
    """Return the stream, and its output and flags without the delay."""
    stream = cleaner.stream()
    out = stream(x)
    return stream, out[:, stream.delay :], stream.flags[:, stream.delay :]


def during(x, sfreq, start, stop):
    return x[..., round(start * sfreq) : round(stop * sfreq)]


def score(out, truth, sfreq, start, stop):
    """The signal-to-error ratio from 1 to 30 Hz, between two times after the calibration."""
    true = during(truth, sfreq, start, stop)
    error = during(out, sfreq, start, stop) - true
    return 10 * np.log10(np.sum(band(true, sfreq) ** 2) / np.sum(band(error, sfreq) ** 2))
