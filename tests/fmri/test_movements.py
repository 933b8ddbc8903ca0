"""A jerk of the head must not reach a row that is not doubtful."""

import mne
import numpy as np
import pytest
from helpers import simulated

from mne_cyclo.fmri import band_power_regressors, trial_amplitudes

VOLUMES = np.arange(0, 48, 2.0)
ALPHA = {"alpha": (8, 13)}


@pytest.fixture
def raw(rng):
    """Clean EEG that begins at 10 s, with a broadband jerk 21 s later."""
    raw = simulated().truth.copy().crop(10)
    course = np.exp(-(((raw.times - 21) / 0.2) ** 2)) * np.sin(40 * (raw.times - 20.4) ** 2)
    return raw.apply_function(lambda x: x + 300e-6 * rng.normal() * course, picks="eeg")


def flagged(table):
    return table.index[table["doubtful"]].tolist()


def test_band_power_finds_a_jerk_by_itself(raw):
    plain = band_power_regressors(raw, VOLUMES, ALPHA, movements=None)
    assert plain["alpha"][20] > 9 * plain["alpha"].median()
    table = band_power_regressors(raw, VOLUMES, ALPHA)
    assert (flagged(plain), flagged(table)) == ([], [20])
    np.testing.assert_allclose(table["alpha"].drop(20), plain["alpha"].drop(20))
    assert flagged(band_power_regressors(raw, VOLUMES, ALPHA, picks="O1")) == [20]
    assert flagged(band_power_regressors(raw, VOLUMES, movements=[[5, 6.5]])) == [4, 6]


def test_a_lost_channel_that_is_not_picked_hides_no_jerk(raw):
    raw[0, :] = np.nan
    assert flagged(band_power_regressors(raw, VOLUMES, ALPHA, picks="O1")) == [20]


def test_a_jerk_does_not_enter_the_convolution(raw):
    found, plain = (
        band_power_regressors(raw, VOLUMES, ALPHA, hrf="spm", movements=movements, verbose="error")
        for movements in ("auto", None)
    )
    assert found["alpha"].max() < 0.2 * plain["alpha"].max()
    assert found["doubtful"][26]


def test_an_alpha_burst_and_a_blink_are_no_movements():
    raw = simulated().truth.copy()
    burst = np.exp(-(((raw.times - 21) / 0.7) ** 2)) * np.sin(63 * raw.times)
    raw.apply_function(lambda x: x + 4 * x.std() * burst, picks="eeg")
    raw[:3, :] = raw.get_data()[:3] + 300e-6 * np.exp(-(((raw.times - 31) / 0.1) ** 2))
    assert flagged(band_power_regressors(raw, VOLUMES)) == []


def test_a_trial_with_a_jerk_is_doubtful(raw):
    events = mne.make_fixed_length_events(raw, start=1, stop=48, duration=2)
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.5)
    assert flagged(trial_amplitudes(epochs, picks="O1", raw=raw)) == [10]
    assert flagged(trial_amplitudes(epochs, picks="O1")) == [10]
    assert flagged(trial_amplitudes(epochs, raw=raw, movements=[[2.85, 2.9]])) == [1]
    assert flagged(trial_amplitudes(epochs, movements=None)) == []
    with pytest.raises(ValueError, match="raw="):
        trial_amplitudes(epochs, movements=[[3, 4]])


@pytest.mark.parametrize("movements", ["all", [3, 4], [[4, 3]], [[np.nan, 1]], [[5000, 5200]]])
def test_wrong_movements_are_named(raw, movements):
    with pytest.raises(ValueError, match="movements"):
        band_power_regressors(raw, VOLUMES, movements=movements)
