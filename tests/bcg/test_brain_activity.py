"""What is not the heart's stays: seizures, discharges, and EEG at every phase of the cycle."""

import warnings

import mne
import numpy as np
import pytest
from helpers import (
    assert_close,
    band,
    between,
    changed,
    decibels,
    epochs_of,
    share,
    simulated,
    with_changes,
    with_volume_markers,
)

import mne_cyclo
from mne_cyclo import BCGRemover, find_beats
from mne_cyclo.simulation import Change, Discharges

SMALL = {"duration": 60, "sfreq": 100, "n_channels": 8, "ecg": True}


def plus(raw, added):
    return changed(raw, lambda x: np.add(x, added, out=x))


def seizure(sim, rng, start, duration, size):
    """Spike-waves at three times the heart's rate, which is the worst rate for a cleaner."""
    raw = sim.raw
    phase = 3 * sim.beats.rate / 60 * raw.times + rng.random()
    waves = [
        np.exp(-0.5 * ((phase % 1 - at) / width) ** 2) for at, width in ((0.2, 0.05), (0.6, 0.15))
    ]
    courses = np.array([np.roll(wave - wave.mean(), lag) for wave in waves for lag in (0, 2)])
    patterns = rng.normal(size=(len(raw.ch_names), len(courses)))
    patterns[np.array(raw.get_channel_types()) != "eeg"] = 0
    added = patterns @ courses
    return size * added / added.std() * between(raw, start, start + duration)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:The pulse artifact remains")
def test_a_seizure_stays_gets_no_model_and_leaves_no_copies(seed):
    rng = np.random.default_rng(seed)
    sim = simulated(**SMALL, variability=0.02, random_state=seed)
    start = rng.uniform(5, 45)
    added = seizure(sim, rng, start, 10, rng.uniform(8e-5, 2e-4))
    cleaner = BCGRemover()
    cleaned = cleaner.fit_transform(plus(sim.raw, added))
    without = BCGRemover().fit_transform(sim.raw)
    assert not len(cleaner.changes_)
    assert share(cleaned.get_data() - without.get_data(), added) > 0.97
    elsewhere = ~between(sim.raw, start - 1, start + 11)
    assert decibels(sim.truth, cleaned, elsewhere) > decibels(sim.truth, without, elsewhere) - 1


def test_an_artifact_that_grows_for_good_is_still_a_change():
    cleaner = BCGRemover().fit(with_changes(Change(60, gain=2.5), artifact_db=4).raw)
    np.testing.assert_allclose(cleaner.changes_, [60], atol=0.7)


@pytest.mark.parametrize("seed", range(3))
def test_a_weak_artifact_is_still_reduced_beneath_large_periodic_discharges(seed):
    discharges = Discharges(1.3, kind="sharp", amplitude=4e-4)
    sim = simulated(**SMALL, artifact_db=-5, discharges=discharges, random_state=seed)
    error = BCGRemover().fit_transform(sim.raw).get_data("eeg") - sim.truth.get_data("eeg")
    artifact = sim.raw.get_data("eeg") - sim.truth.get_data("eeg")
    assert band(error, 100).var() < 0.45 * band(artifact, 100).var()


def test_what_lies_in_a_protected_span_has_no_say_and_is_cleaned():
    sim = simulated(**SMALL)
    raw = sim.raw.copy().crop(3)
    raw.annotations.append([3, 30, 50], [9, 8, 0], ["seizure", "seizure", "Comment/spike"])
    inside = between(raw, 0, 9) | between(raw, 27, 35) | between(raw, 46.9, 47.4)
    added = 2e-5 * np.random.default_rng(0).normal(size=raw.get_data().shape) * inside
    added[-1] = 0
    cleaner = BCGRemover(protect=["seizure", "spike"])
    cleaned = cleaner.fit_transform(raw)
    assert_close(cleaner.fit_transform(plus(raw, added)).get_data() - cleaned.get_data(), added)
    truth = sim.truth.copy().crop(3)
    assert decibels(truth, cleaned, inside) > decibels(truth, raw, inside) + 8


def test_spans_are_protected_in_epochs_and_beside_a_change():
    sim = with_changes(Change(40, turn=60), ecg=True)
    raw = find_beats(sim.raw).annotate(sim.raw)
    raw.annotations.append(0, 12, "seizure")
    added = 2e-5 * np.random.default_rng(0).normal(size=raw.get_data().shape) * between(raw, 0, 12)
    epochs, louder, truth = (epochs_of(x, 4.0) for x in (raw, plus(raw, added), sim.truth))
    cleaner = BCGRemover(protect="seizure")
    assert_close(cleaner.fit(louder).get_artifact(louder), cleaner.fit(epochs).get_artifact(epochs))
    assert len(cleaner.changes_) == 1
    assert decibels(truth[:3], cleaner.transform(epochs)[:3]) > decibels(truth[:3], epochs[:3]) + 8


def test_protecting_nearly_all_is_an_error_that_says_so():
    raw = simulated(**SMALL).raw.copy()
    raw.annotations.append(5, 50, "seizure")
    with pytest.raises(ValueError, match=r"Only 9\.3 s lie outside the spans that are protected"):
        BCGRemover(protect=["seizure"]).fit(raw)


def shares_by_phase(raw, beats, added):
    """What each sixth of the cardiac cycle keeps of some added EEG."""
    sfreq = raw.info["sfreq"]
    cleaned = [BCGRemover().fit_transform(plus(raw, s * added), beats=beats) for s in (1, -1)]
    through = band(cleaned[0].get_data() - cleaned[1].get_data(), sfreq) / 2
    added = band(added, sfreq)
    sixths = (6 * np.interp(raw.times, beats.times, np.arange(len(beats)))).astype(int) % 6
    return np.array([share(through[:, sixths == i], added[:, sixths == i]) for i in range(6)])


@pytest.mark.parametrize(("n_channels", "artifact_db"), [(2, 3), (8, 3), (24, 8)])
def test_the_gain_is_the_same_at_every_phase(n_channels, artifact_db):
    sim = simulated(duration=180, sfreq=100, n_channels=n_channels, artifact_db=artifact_db)
    shares = shares_by_phase(sim.raw, sim.beats, 0.2 * np.roll(sim.truth.get_data(), 4321, axis=1))
    assert np.ptp(shares) < 0.05
    assert shares.mean() > 0.95


@pytest.mark.parametrize("name", ["scanner_30ch", "scanner_2ch_ecg"])
def test_the_gain_is_the_same_at_every_phase_of_a_real_heart(recordings, name):
    raw = mne.io.read_raw_fif(recordings / "eeg" / f"{name}_raw.fif", preload=True)
    cleaner = BCGRemover()
    added = 0.2 * cleaner.fit_transform(raw).pick("eeg").get_data()[:, ::-1]
    added = np.clip(band(added, raw.info["sfreq"]), -3 * added.std(), 3 * added.std())
    shares = shares_by_phase(raw.pick("eeg"), cleaner.beats_, added)
    assert np.ptp(shares) < 0.05
    assert shares.mean() > 0.95


def test_real_patients_keep_their_discharges_beside_a_weak_pulse(recordings):
    sim = simulated(duration=50, sfreq=200, n_channels=19, ecg=True)
    pulse = sim.raw.get_data("eeg") - sim.truth.get_data("eeg")
    for path in sorted(recordings.glob("patients/*_raw.fif")):
        truth = mne.io.read_raw_fif(path, preload=True).pick("eeg")
        raw = with_volume_markers(plus(truth, 12e-6 * pulse / pulse.std()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cleaned = BCGRemover().fit_transform(raw, beats=sim.beats)
        assert decibels(truth, cleaned) > max(14, decibels(truth, raw) - 1), path.name


@pytest.mark.parametrize("name", ["BCGRemover", "AAS", "OBS", "CSE"])
@pytest.mark.parametrize("seed", range(2))
def test_an_average_reference_and_an_interpolated_channel_still_hold(name, seed):
    raw = simulated(duration=30, sfreq=100, n_channels=12, random_state=seed).raw
    weights = np.random.default_rng(seed).dirichlet(np.ones(11))

    def constrain(x):
        x[0] = weights @ x[1:]
        x -= x.mean(0)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        x = getattr(mne_cyclo, name)().fit_transform(changed(raw, constrain)).get_data()
    assert x.std() < 0.7 * changed(raw, constrain).get_data().std()
    assert x.mean(0).std() < 1e-5 * x.std()
    assert (x[0] - weights @ x[1:]).std() < 1e-5 * x.std()
