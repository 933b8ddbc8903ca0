"""Test BCGRemover's whole-band stage, which takes the heart's field out of EEG, MEG and EMG."""

import runpy
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

import mne_cyclo
from mne_cyclo import BCGRemover
from mne_cyclo.bcg.remover import estimator
from mne_cyclo.bcg.remover.cycles import Cycles, mean_of, normalized
from mne_cyclo.bcg.remover.field import fit_field
from mne_cyclo.simulation import simulate_cardiac_field

SFREQ = 500


@cache
def simulation(kind="emg", **options):
    options = {"duration": 40, "sfreq": SFREQ, "n_channels": 3, "random_state": 0, **options}
    return simulate_cardiac_field(kind, **options)


def with_added(raw, signal):
    """Return a copy with a signal added to all channels but the last, which is the ECG."""
    x = raw.get_data()
    x[:-1] += signal
    return mne.io.RawArray(x, raw.info, verbose=False)


def above(x, freq=20, sfreq=SFREQ):
    return sosfiltfilt(butter(4, freq, "high", fs=sfreq, output="sos"), x)


def decibels(sim, cleaned, added=0, where=slice(None)):
    """Return the signal over the error above 20 Hz, in the worst channel."""
    truth = sim.truth.get_data()[:-1]
    error = np.nan_to_num(cleaned.get_data()[:-1] - truth - added)
    signal, error = (above(x, sfreq=sim.raw.info["sfreq"])[:, where] for x in (truth, error))
    return 10 * np.log10(signal.var(1) / error.var(1)).min()


def qrs_height(x, sfreq, beats):
    samples = np.rint(beats[1:-1] * sfreq).astype(int)
    lags = np.arange(-round(0.06 * sfreq), round(0.06 * sfreq))
    return np.ptp(x[:, samples[:, None] + lags].mean(1), axis=1).max()


@pytest.fixture
def alone(monkeypatch):
    """Let the decimated stages find nothing, so that the stage works on all of the data."""
    monkeypatch.setattr(estimator, "learn_signature", lambda data: None)
    warnings.filterwarnings("ignore", "The pulse artifact remains")  # The T wave does.


@pytest.mark.parametrize("sfreq", [250, 1000])
@pytest.mark.parametrize("heart_rate", [45, 140])
def test_emg_under_a_large_field_is_recovered_with_default_settings(sfreq, heart_rate):
    sim = simulation(sfreq=sfreq, heart_rate=heart_rate, n_channels=2)
    assert decibels(sim, sim.raw) < 0
    assert decibels(sim, mne_cyclo.remove_bcg(sim.raw)) > 16


def test_ventricular_beats_get_a_template_of_their_own():
    sim = simulation(duration=90, ectopic=0.15, n_channels=2)
    assert decibels(sim, mne_cyclo.remove_bcg(sim.raw)) > 13


def test_magnetometers_and_gradiometers_are_cleaned_alike_by_default():
    sim = simulation("meg", n_channels=18, size=12)
    cleaned = mne_cyclo.remove_bcg(sim.raw)
    for kind in ("mag", "grad"):
        truth = sim.truth.get_data(kind)
        before, after = (above(raw.get_data(kind) - truth, 40) for raw in (sim.raw, cleaned))
        assert after.std() < 0.2 * before.std()


@pytest.mark.parametrize(
    ("types", "bads", "expected"),
    [
        (["eeg", "mag", "emg"], [], [0]),
        (["grad", "mag", "emg"], [], [0, 1]),
        (["misc", "eog", "emg"], [], [2]),
        (["eeg", "mag", "emg"], ["0"], []),
        (["misc", "eog", "stim"], [], []),
    ],
)
def test_the_default_channels_are_the_eeg_or_else_the_meg_or_else_the_emg(types, bads, expected):
    info = mne.create_info(["0", "1", "2", "EKG"], SFREQ, [*types, "eeg"])
    info["bads"] = bads
    raw = mne.io.RawArray(np.zeros((4, 10)), info, verbose=False)
    assert mne_cyclo.containers.wrap(raw, None).eeg_rows().tolist() == expected


def test_the_parts_sum_to_the_input_in_any_unit_and_keep_the_average_reference(alone):
    sim = simulation("eeg", n_channels=12)
    x = sim.raw.get_data("eeg")
    x -= x.mean(0)
    cleaner = BCGRemover(sfreq=SFREQ, beats=sim.beats).fit(x)
    artifact = cleaner.get_artifact(x)
    assert artifact.std() > 0.1 * x.std()
    assert np.allclose(cleaner.transform(x) + artifact, x, rtol=0, atol=1e-18)
    assert np.abs(artifact.mean(0)).max() < 1e-10 * artifact.std()
    units = np.geomspace(1e-8, 1e6, len(x))[:, None]
    with pytest.warns(RuntimeWarning, match="out of line"):
        scaled = BCGRemover(sfreq=SFREQ, beats=sim.beats).fit_transform(units * (x + 0.05))
    assert np.abs(scaled / units - 0.05 - (x - artifact)).max() < 1e-3 * x.std()


@pytest.mark.parametrize("lines", [(), (50.0, 100.0)])
def test_the_detrended_mean_is_the_mean_of_the_detrended_cycles(lines):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3, 10 * SFREQ)).cumsum(1) + 1e4
    usable = np.ones(x.shape[1], bool)
    usable[1000:1300] = False
    x[:, ~usable] = np.nan
    beats = SFREQ * (np.cumsum(rng.uniform(0.6, 0.9, 13)) - 0.5)
    cycles = Cycles.around(beats, np.tile([0, x.shape[1]], (13, 1)), usable, SFREQ, 0.8)
    cycles = replace(cycles, lines=lines)
    weights = normalized(rng.random(cycles.valid.shape) * cycles.valid)
    expected = mean_of(cycles.detrend(cycles.cut(x)), weights)
    assert np.abs(cycles.detrended_mean(x, weights) - expected).max() < 1e-6 * expected.std()


def field_in_noise(seed):
    rng = np.random.default_rng(seed)
    n_times = 30 * SFREQ
    x = rng.normal(size=(1 + seed % 6, n_times))
    x += 30 * np.sin(2 * np.pi * 50 * np.arange(n_times) / SFREQ)
    x[:, rng.integers(n_times, size=10)] += 40
    # The beats are locked to the mains, as those of an ECG with mains in it can be.
    beats = SFREQ / 50 * np.rint(50 * np.cumsum(rng.uniform(0.7, 0.9, 33)))
    cycles = Cycles.around(
        beats, np.tile([0, n_times], (33, 1)), np.ones(n_times, bool), SFREQ, 0.8
    )
    return fit_field(x.astype(np.float32), None, cycles, at_r_peaks=True)


def test_noise_with_mains_and_spikes_seldom_passes_for_a_field():
    assert sum(field_in_noise(seed) is not None for seed in range(50)) <= 2


def test_strong_mains_stays_and_does_not_hide_the_field():
    sim = simulation()
    mains = 1e-3 * np.sin(2 * np.pi * 59.9 * sim.raw.times)
    cleaned = mne_cyclo.remove_bcg(with_added(sim.raw, mains))
    assert decibels(sim, cleaned, mains) > 13


def test_a_large_spike_leaves_no_copies_at_the_other_beats(alone):
    sim = simulation()
    spike = 5e-3 * np.exp(-0.5 * ((sim.raw.times - sim.beats.times[20]) / 0.004) ** 2)
    cleaned = mne_cyclo.remove_bcg(with_added(sim.raw, spike))
    assert decibels(sim, cleaned, spike) > 13


def test_beats_that_are_given_roughly_are_realigned(alone):
    sim = simulation()
    jitter = np.random.default_rng(0).uniform(-0.002, 0.002, len(sim.beats))
    assert decibels(sim, mne_cyclo.remove_bcg(sim.raw, beats=sim.beats.times + jitter)) > 14


@pytest.mark.parametrize("seed", range(2))
def test_an_unrelated_signal_keeps_its_size_during_the_qrs_complex(seed):
    sim = simulation()
    probe = above(2e-6 * np.random.default_rng(seed).normal(size=(3, sim.raw.n_times)), 40)
    plus, minus = (mne_cyclo.remove_bcg(with_added(sim.raw, s * probe)) for s in (1, -1))
    passed = (plus.get_data() - minus.get_data())[:-1] / 2
    is_qrs = np.abs(sim.raw.times - sim.beats.times[:, None]).min(0) < 0.06
    for where, least in ((is_qrs, 0.95), (~is_qrs, 0.99)):
        assert least < np.sum((passed * probe)[:, where]) / np.sum(probe[:, where] ** 2) < 1.01


def test_bad_spans_and_a_jump_between_runs_stay_out_of_the_estimate():
    sim = simulation()
    added = np.where(sim.raw.times >= 25, 0.01, 0)
    added[10 * SFREQ : 12 * SFREQ] = np.nan
    raw = with_added(sim.raw, added)
    raw.set_annotations(mne.Annotations([10, 25], [2, 0], ["BAD_lost", "EDGE boundary"]))
    cleaned = mne_cyclo.remove_bcg(raw, beats=sim.beats)
    assert np.array_equal(np.isnan(cleaned.get_data()), np.isnan(raw.get_data()))
    assert decibels(sim, cleaned, added) > 12


def test_no_complex_is_written_into_leads_that_are_off(alone):
    sim = simulation()
    x = sim.raw.get_data("emg")
    x[:, 10 * SFREQ : 16 * SFREQ] = 1e-4
    cleaned = BCGRemover(sfreq=SFREQ, beats=sim.beats).fit_transform(x)
    assert np.all(cleaned[:, 11 * SFREQ : 15 * SFREQ] == 1e-4)
    assert above(cleaned)[:, 20 * SFREQ :].std() < 0.7 * above(x)[:, 20 * SFREQ :].std()


def test_short_epochs_are_cleaned_and_keep_their_baseline():
    sim = simulation()
    events = mne.make_fixed_length_events(sim.raw, duration=0.7, start=1)
    epochs, truth = (
        mne.Epochs(raw, events, tmin=-0.1, tmax=0.5, preload=True, verbose=False)
        for raw in (sim.beats.annotate(sim.raw.copy()), sim.truth)
    )
    cleaned = BCGRemover().fit_transform(epochs).get_data("emg")
    removed = epochs.get_data("emg") - cleaned
    assert np.abs(removed[..., epochs.times <= 0].mean(2)).max() < 1e-15
    truth = truth.get_data("emg")
    assert above(cleaned - truth).var() < 0.1 * above(truth).var()


@pytest.mark.parametrize("options", [{}, {"events": None, "protect": ["shock"]}])
def test_a_stimulators_artifact_after_some_of_the_beats_survives(options):
    sim = simulation(duration=60)
    onsets = np.rint((sim.beats.times[1:-1:3] + 0.04) * SFREQ).astype(int)
    pulses = np.zeros(sim.raw.n_times)
    pulses[onsets] = 2e-5
    shocks = mne.Annotations(onsets / SFREQ, 0, "shock")
    plus, minus = (
        BCGRemover(**options).fit_transform(with_added(sim.raw, s * pulses).set_annotations(shocks))
        for s in (1, -1)
    )
    passed = (plus.get_data() - minus.get_data())[:-1, onsets] / 2
    assert passed.mean(1) == pytest.approx(2e-5, rel=0.03)
    assert decibels(sim, plus, pulses) > 10


def test_a_field_that_only_this_stage_finds_is_removed_by_a_saved_cleaner(tmp_path):
    sim = simulation("eeg", size=0)
    raw = with_added(sim.raw, 0.3 * above(sim.raw.get_data("ecg"), 60))
    cleaner = BCGRemover()
    cleaned = cleaner.fit_transform(raw)
    assert cleaner.artifact_found_ and not cleaner.template_.size
    cleaner.save(tmp_path / "field.cyclo")
    again = mne_cyclo.read_estimator(tmp_path / "field.cyclo").transform(raw)
    assert np.array_equal(again.get_data(), cleaned.get_data())
    before, after = (qrs_height(r.get_data("eeg"), SFREQ, sim.beats.times) for r in (raw, cleaned))
    assert after < 0.3 * before


@pytest.mark.parametrize(("kind", "most"), [("eeg", 0.2), ("emg", 0.1)])
def test_little_of_a_real_qrs_complex_is_left(recordings, kind, most):
    raw = mne.io.read_raw_fif(recordings / "cardiac_field" / f"{kind}_raw.fif", preload=True)
    raw.filter(1, None, picks="all")
    cleaner = BCGRemover()
    before, after = (
        qrs_height(each.get_data(kind), raw.info["sfreq"], cleaner.beats_.times)
        for each in (raw, cleaner.fit_transform(raw))
    )
    assert after < most * before


def test_the_simulated_field_is_at_the_beats_and_a_seed_repeats_it():
    sim = simulation()
    field = sim.raw.get_data() - sim.truth.get_data()
    assert not field[-1].any()
    assert qrs_height(field, SFREQ, sim.beats.times) > 10 * sim.truth.get_data("emg").std()
    assert np.array_equal(simulation.__wrapped__().raw.get_data(), sim.raw.get_data())
    with pytest.raises(ValueError, match="kind"):
        simulate_cardiac_field("ecog")


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_tutorial_recovers_the_envelope_of_the_breaths():
    errors = runpy.run_path(str(Path(__file__).parents[2] / "tutorials/cardiac_field.py"))["errors"]
    assert errors["Cleaned"] < 0.05 < 0.5 < errors["High-pass only"]
