"""BCGRemover as a whole, on simulations with known truth. Its stages have their own file."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import band, between, decibels, simulated
from scipy.ndimage import gaussian_filter1d

from mne_cyclo import AAS, CSE, OBS, BCGRemover

LONG = {"duration": 120, "n_channels": 32}


def signal_to_error(sim, *cleaners, where=slice(None)):
    return [decibels(sim.truth, cleaner.fit_transform(sim.raw), where) for cleaner in cleaners]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("shape", ["typical", "compact", "spread"])
def test_it_leaves_less_error_than_aas_and_obs(shape, seed):
    ours, *others = signal_to_error(
        simulated(shape=shape, random_state=seed, **LONG), BCGRemover(), AAS(), OBS()
    )
    assert ours > max(others) + 2.5


def test_an_artifact_longer_than_a_beat():
    sim = simulated(shape="long", **LONG)
    cleaner = BCGRemover()
    with pytest.warns(RuntimeWarning, match="may keep only"):
        (ours,) = signal_to_error(sim, cleaner)
    least_error, aas, obs = signal_to_error(sim, BCGRemover(preserve=0), AAS(), OBS())
    assert np.ptp(cleaner.times_) > 1.5
    assert ours > aas + 2.5
    assert least_error > obs


def test_a_weak_artifact_is_removed_with_less_error_than_by_the_others():
    ours, *others = signal_to_error(
        simulated(artifact_db=-8, **LONG), BCGRemover(), AAS(), OBS(), CSE()
    )
    assert ours > max(others) + 2


def test_half_a_minute_with_a_movement():
    sim = simulated(duration=30, n_channels=32, n_movements=1)
    away = ~between(sim.raw, sim.movements[0] - 1, sim.movements[0] + 1)
    ours, *others = signal_to_error(sim, BCGRemover(), AAS(), OBS(), where=away)
    assert ours > max(others) + 2


@pytest.mark.parametrize(
    "options", [LONG, {"duration": 120, "n_channels": 4}, {"duration": 30, "n_channels": 32}]
)
def test_every_band_is_kept_as_predicted(options):
    sim = simulated(**options)
    cleaner = BCGRemover(sfreq=250)
    x = sim.raw.get_data()
    added = 0.3 * sim.truth.get_data()[:, ::-1]
    passed = (cleaner.fit_transform(x + added) - cleaner.fit_transform(x - added)) / 2
    spectrum = np.fft.rfft(added)
    freqs = np.fft.rfftfreq(x.shape[1], 1 / 250)
    cross = (np.fft.rfft(passed) * spectrum.conj()).real.sum(0)
    power = np.sum(np.abs(spectrum) ** 2, 0)
    for low, high in pairwise((0.1, 1, 4, 8, 13, 30, 100)):
        inside = (freqs >= low) & (freqs < high)
        kept = cross[inside].sum() / power[inside].sum()
        assert 0.95 < kept < 1.02
        predicted = np.interp(freqs[inside], cleaner.freqs_, cleaner.kept_)
        assert kept == pytest.approx(np.average(predicted, weights=power[inside]), abs=0.04)


def test_single_trials_and_the_alpha_envelope_follow_the_truth():
    sim = simulated(**LONG)
    response = sim.response.data
    starts = np.rint(sim.stimuli * 250).astype(int)

    def features(raw):
        x = band(raw.get_data(), 250)
        amplitudes = [np.sum(x[:, s : s + response.shape[1]] * response) for s in starts]
        alpha = band(raw.get_data(["O1", "Oz", "O2"]), 250, 8, 13)
        return amplitudes, gaussian_filter1d(np.sum(alpha**2, axis=0), 125) ** 0.5

    truth = features(sim.truth)
    ours, *others = (
        [
            np.corrcoef(a, b)[0, 1]
            for a, b in zip(features(c().fit_transform(sim.raw)), truth, strict=True)
        ]
        for c in (BCGRemover, AAS, OBS)
    )
    assert np.all(np.array(ours) > np.max(others, axis=0))
    assert min(ours) > 0.9


def test_references_help_and_are_left_alone():
    sim = simulated(n_references=4, n_movements=2, **LONG)
    names = ["CWL1", "CWL2", "CWL3", "CWL4"]
    cleaner = BCGRemover(references=names)
    helped, alone = signal_to_error(sim, cleaner, BCGRemover())
    assert helped > alone + 3
    again = cleaner.transform(sim.raw)
    assert decibels(sim.truth, again) == pytest.approx(helped, abs=0.01)
    assert np.array_equal(again.get_data(names), sim.raw.get_data(names))


def test_useless_references_do_no_harm():
    sim = simulated(n_references=4, **LONG)
    raw = sim.raw.copy().apply_function(
        lambda x: np.random.default_rng(0).normal(size=x.shape), "misc", channel_wise=False
    )
    helped = BCGRemover(references=["CWL1", "CWL2", "CWL3", "CWL4"]).fit_transform(raw)
    assert decibels(sim.truth, helped) > signal_to_error(sim, BCGRemover())[0] - 0.2


def test_coarse_beat_times_are_refined():
    sim = simulated(**LONG)
    coarse = sim.beats.times + np.random.default_rng(0).uniform(-0.03, 0.03, len(sim.beats))
    rough, exact = signal_to_error(sim, BCGRemover(beats=coarse), BCGRemover(beats=sim.beats))
    assert rough > exact - 1
