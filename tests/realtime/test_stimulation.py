"""A stimulator keeps a clock as a scanner does, but a live stream must not take it for one."""

import warnings
from functools import cache

import numpy as np
import pytest
from helpers import simulated
from realtime.live_helpers import CALIBRATION, calibrate, during, rest_of, streamed

from mne_cyclo.realtime import Fault
from mne_cyclo.simulation import add_stimulation

KINDS = ["nerve", "rtms", "theta-burst", "dbs", "clicks", "tacs", "pacemaker", "head-coils"]


def eeg(sfreq):
    """Without a pulse artifact, a stream may change nothing."""
    return simulated(duration=45, n_channels=4, sfreq=sfreq, artifact_db=None).raw


def calibrate_quietly(raw):
    with warnings.catch_warnings(action="ignore"):  # that there is no pulse artifact
        return calibrate(raw)


@cache
def before_stimulation(sfreq):
    return calibrate_quietly(eeg(sfreq))


@pytest.mark.parametrize(
    ("kind", "rate", "sfreq"),
    [
        *((kind, None, 1000) for kind in KINDS),
        ("nerve", 4.7, 5000),
        ("nerve", 20, 500),
        ("rtms", 5, 2000),
        ("rtms", 20, 1000),
        ("dbs", 20, 2000),
        ("tacs", 40, 500),
    ],
)
def test_a_stimulator_that_starts_later_stays_and_is_soon_no_longer_suspected(kind, rate, sfreq):
    raw = add_stimulation(eeg(sfreq), kind, rate=rate, start=CALIBRATION + 1, random_state=0).raw
    _, out, flags = streamed(before_stimulation(sfreq), rest_of(raw))
    assert np.array_equal(out, rest_of(raw)[:, : out.shape[1]])
    assert not np.any(during(flags, sfreq, 3, 15) & Fault.GRADIENT)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stimulator_in_the_calibration_stays_and_is_never_suspected(kind):
    raw = add_stimulation(eeg(1000), kind, start=4, random_state=0).raw
    cleaner = calibrate_quietly(raw)
    _, out, flags = streamed(cleaner, rest_of(raw))
    assert np.isnan(cleaner.repetition_time_)
    assert np.array_equal(out, rest_of(raw)[:, : out.shape[1]])
    assert not np.any(flags & Fault.GRADIENT)


def test_the_response_stays_while_the_pulse_artifact_is_removed():
    raw = simulated(duration=55, n_channels=8, sfreq=1000).raw
    cleaner = calibrate(raw)
    added = add_stimulation(raw, "nerve", rate=4.7, start=CALIBRATION, random_state=0)
    response = added.response[:, CALIBRATION * 1000 :]
    _, plus, flags = streamed(cleaner, rest_of(added.raw))
    _, minus, _ = streamed(cleaner, rest_of(added.raw) - 2 * response)
    response = response[:, : plus.shape[1]]
    assert np.sum((plus - minus) / 2 * response) > 0.9 * np.sum(response**2)
    pulses = np.rint((added.onsets[10:-1] - CALIBRATION) * 1000).astype(int) + 3
    assert np.all(flags[:, pulses] & Fault.NOISY)
