"""The simulator's changes, rhythms, discharges and muscle bursts."""

import numpy as np
import pytest
from helpers import band, between, simulated
from scipy.signal import find_peaks

from mne_cyclo.simulation import Change, Discharges, simulate_scanner_eeg


def artifact_of(sim):
    return sim.raw.get_data("eeg") - sim.truth.get_data("eeg")


@pytest.mark.parametrize("duration", [0, 20])
def test_a_turn_has_its_angle_and_changes_nothing_else(duration):
    steady = simulated(n_channels=64)
    sim = simulated(n_channels=64, changes=(Change(20, duration=duration, turn=40),))
    assert np.array_equal(sim.truth.get_data(), steady.truth.get_data())
    old, new = artifact_of(steady), artifact_of(sim)
    for start, stop, angle in ((0, 20, 0), (28, 32, 20 if duration else 40), (41, 60, 40)):
        a, b = (x[:, between(sim.raw, start, stop)] for x in (old, new))
        assert np.sum(a * b) / np.sum(a**2) == pytest.approx(np.cos(np.radians(angle)), abs=0.04)
        assert b.std() == pytest.approx(a.std(), rel=1e-3)


def test_gains_multiply_and_a_new_waveform_is_unrelated():
    changes = (
        Change(30, gain=0.25, ecg_gain=-2),
        Change(15, gain=2),
        Change(45, new_waveform=True),
    )
    steady, sim = simulated(ecg=True), simulated(ecg=True, changes=changes)
    gains = np.repeat([1, 2, 0.5], 15 * 250)
    old, new = artifact_of(steady), artifact_of(sim)
    np.testing.assert_allclose(new[:, : len(gains)], gains * old[:, : len(gains)], atol=1e-12)
    assert abs(np.corrcoef(old[:, len(gains) :].ravel(), new[:, len(gains) :].ravel())[0, 1]) < 0.6
    ecgs = [s.raw.get_data("ecg")[:, 30 * 250 :] for s in (steady, sim)]
    np.testing.assert_allclose(ecgs[1], -2 * ecgs[0])


def test_the_heart_takes_its_new_rate():
    changes = (Change(20, heart_rate=120), Change(35, duration=10, heart_rate=40))
    times = simulated(heart_rate=60, variability=0, changes=changes).beats.times
    for moment, rate in ((10, 60), (30, 120), (40, 80), (55, 40)):
        assert 60 / np.interp(
            moment, (times[1:] + times[:-1]) / 2, np.diff(times)
        ) == pytest.approx(rate, rel=0.02)


def test_bigeminy_alternates_and_fibrillation_is_irregular():
    intervals = np.diff(simulated(rhythm="bigeminy", heart_rate=60, variability=0).beats.times)
    np.testing.assert_allclose(np.sort(intervals[:58].reshape(-1, 2)), [[0.7, 1.3]] * 29)
    intervals = np.diff(simulated(rhythm="fibrillation", duration=300, n_channels=1).beats.times)
    assert intervals.std() / intervals.mean() == pytest.approx(0.22, abs=0.03)


@pytest.mark.parametrize("share", [1, 0.3])
def test_discharges_have_their_rate_and_size_and_are_part_of_the_truth(share):
    sim = simulated(discharges=Discharges(2, kind="sharp", amplitude=2e-4, share=share))
    np.testing.assert_allclose(
        sim.truth.get_data() - simulated().truth.get_data(), sim.discharges, atol=1e-12
    )
    peaks, found = find_peaks(np.abs(sim.discharges).max(0), height=1.2e-4, distance=75)
    assert len(peaks) == pytest.approx(120 * share, abs=3)
    assert np.median(found["peak_heights"]) == pytest.approx(2e-4, rel=0.15)


def test_muscle_bursts_are_brief_and_fast():
    bursts = (simulated(ecg=True, n_muscle_bursts=n).raw.get_data("ecg")[0] for n in (10, 0))
    bursts = np.subtract(*bursts)
    assert 0.02 < np.mean(np.abs(bursts) > 1e-4) < 0.1
    assert band(bursts, 250, 1, 5).std() < 0.1 * bursts.std()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Change(-1), "time of a change"),
        (lambda: Change(1, heart_rate=400), "heart_rate"),
        (lambda: Discharges(kind="blink"), "kind"),
        (lambda: simulate_scanner_eeg(duration=10, changes=[Change(20)]), "after the end"),
        (lambda: simulate_scanner_eeg(changes=[20]), "list of simulation.Change"),
        (lambda: simulate_scanner_eeg(discharges=3), "simulation.Discharges"),
        (lambda: simulate_scanner_eeg(rhythm="flutter"), "rhythm"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
