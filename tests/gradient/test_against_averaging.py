"""Given the volumes, the default is never worse than plain averaging, and marks only failures."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from gradient.scans_helpers import clean, unscanned
from helpers import band, between, changed

from mne_cyclo import GradientRemover
from mne_cyclo.gradient.scans import Scan
from mne_cyclo.simulation import add_gradient

PAUSES = {"epi": 0.03, "prepulse": 0.15, "asl": 2.0, "multi-echo": 0.03, "alternating": 0.0}


def true_survey(raw, n_volumes, n_slices, slice_duration, repetition_time, start=5.0):
    """Return a survey with the true timing, in seconds. With one slice, volumes are whole."""
    sfreq = raw.info["sfreq"]
    volumes, positions = np.divmod(np.arange(n_volumes * n_slices), n_slices)
    scan = Scan(
        onsets=(start + volumes * repetition_time + positions * slice_duration) * sfreq,
        volumes=volumes,
        positions=positions,
        slice_duration=slice_duration * sfreq,
        n_slices=n_slices,
        repetition_time=repetition_time * sfreq,
        is_regular=True,
        tail=int(np.ceil((repetition_time - n_slices * slice_duration) * sfreq - 1e-6)),
    )
    return replace(GradientRemover().find_scans(raw), scans=(scan,), uncovered=np.empty((0, 2)))


def remove(raw, survey, **settings):
    remover = GradientRemover(verbose="error", **settings)
    return remover, remover.fit_transform(raw, survey=survey).get_data()


def error_power(x, truth, start, stop):
    sfreq = truth.info["sfreq"]
    return band(x - truth.get_data(), sfreq, 1, 100)[:, between(truth, start, stop)].var(1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("has_slices", [True, False], ids=["slices", "whole volumes"])
@pytest.mark.parametrize("sequence", PAUSES)
def test_each_channel_and_stretch_beats_plain_averaging(sequence, has_slices, seed):
    rng = np.random.default_rng([seed, list(PAUSES).index(sequence)])
    truth = unscanned(duration=80, sfreq=1000, n_channels=4).without_gradient
    n_slices, duration = int(rng.integers(10, 17)), rng.uniform(0.06, 0.09)
    period = n_slices * duration + PAUSES[sequence]
    raw = add_gradient(
        truth,
        sequence=sequence,
        n_volumes=20,
        n_slices=n_slices,
        slice_duration=duration,
        pause=PAUSES[sequence],
        amplitude=10 ** rng.uniform(-4, -2.5),
        random_state=rng,
    )
    whole = true_survey(raw, 20, 1, period, period)
    survey = true_survey(raw, 20, n_slices, duration, period) if has_slices else whole
    remover, ours = remove(raw, survey)
    plain = remove(raw, whole, method="aas")[1]
    for first in (0, 5, 10, 15):
        stretch = 5 + period * first, 5 + period * (first + 5)
        assert np.all(error_power(ours, truth, *stretch) < error_power(plain, truth, *stretch))
    assert np.diff(remover.bad_spans_).sum() < 1
    assert remover.bad_channels_ == []


@pytest.mark.parametrize("n_slices", [1, 30])
def test_labelling_is_not_subtracted_after_the_last_volume(n_slices):
    truth = unscanned(duration=80, sfreq=1000, n_channels=4).without_gradient
    raw = add_gradient(truth, sequence="asl", n_volumes=16, pause=2.0, random_state=0)
    cleaned = remove(raw, true_survey(raw, 16, n_slices, 0.065 if n_slices > 1 else 3.95, 3.95))[1]
    after = 5 + 15 * 3.95 + 2.3, 5 + 16 * 3.95
    assert np.all(error_power(cleaned, truth, *after) < 0.1 * truth.get_data().var(1))


def test_the_loss_with_whole_volumes_is_as_predicted(rng):
    raw = add_gradient(unscanned().without_gradient, n_volumes=18, clock_error=3e-5, random_state=1)
    survey = true_survey(raw, 18, 1, 2.00006, 2.00006)
    noise = 2e-7 * rng.normal(size=raw.get_data().shape)
    remover, cleaned = remove(raw, survey)
    passed = remove(changed(raw, lambda x: np.add(x, noise, out=x)), survey)[1] - cleaned
    shares = []
    for edges in ((1, 13), (13, 30), (30, 60), (60, 100)):
        a, b = (band(x, 2000, *edges)[:, between(raw, 6, 40)] for x in (noise, passed))
        shares.append(np.sum(a * b) / np.sum(a**2))
    assert min(shares) == pytest.approx(remover.kept_, abs=0.025)
    assert 1 - shares[0] == pytest.approx(remover.pulse_taken_, abs=0.025)


def with_muscle(raw, size):
    def add(x):
        bursts = np.sin(raw.times) > 0.93
        x[:2] += (
            size * bursts * band(np.random.default_rng(0).normal(size=x.shape), 2000, 30, 500)[:2]
        )

    return changed(raw, add)


@pytest.mark.parametrize("n_slices", [1, 30])
def test_a_scan_without_artifact_takes_next_to_nothing(n_slices):
    raw = with_muscle(unscanned().without_gradient, 1e-4)
    remover, cleaned = remove(raw, true_survey(raw, 18, n_slices, 2 / n_slices, 2.0))
    assert np.all(error_power(cleaned, raw, 5, 41) < 0.01 * raw.get_data().var(1))
    assert not len(remover.bad_spans_)
    assert remover.bad_channels_ == []


@pytest.mark.parametrize("amplitude", [3e-4, 3e-3])
@pytest.mark.parametrize("size", [3e-5, 2e-4])
def test_muscle_activity_is_not_marked(amplitude, size):
    raw = add_gradient(
        unscanned().without_gradient, n_volumes=18, amplitude=amplitude, random_state=1
    )
    remover = remove(with_muscle(raw, size), true_survey(raw, 18, 30, 0.065, 2.0))[0]
    assert not len(remover.bad_spans_)
    assert remover.bad_channels_ == []


def test_a_channel_that_stays_bad_is_named(rng):
    raw = add_gradient(unscanned().without_gradient, random_state=1)
    artifact = raw.get_data(3)[0] - unscanned().without_gradient.get_data(3)[0]
    raw[3, :] = raw.get_data(3) + 0.3 * artifact * rng.normal(size=raw.n_times)
    remover, _, said = clean(raw)
    assert remover.bad_channels_ == [raw.ch_names[3]]
    assert raw.ch_names[3] in said
    assert np.diff(remover.bad_spans_).sum() < 1


def test_a_jump_at_the_start_of_a_scan_is_marked_until_it_settles():
    raw = add_gradient(unscanned().without_gradient, random_state=1)
    jump = 3e-3 * (raw.times > 5) * np.exp(-np.abs(raw.times - 5) / 1.5)
    spans = clean(changed(raw, lambda x: np.add(x, jump, out=x)))[0].bad_spans_
    np.testing.assert_allclose(spans, [[4.95, 6.6]], atol=0.4)


@pytest.mark.parametrize("picks", [None, "FC2"])
def test_the_odd_channel_of_a_real_cap(recordings, picks):
    raw = mne.io.read_raw(recordings / "eeg" / "cap_gradient_raw.fif").pick(picks)
    remover, cleaned, _ = clean(raw)
    ours, plain = (
        band(x.get_data(), 2048, 1, 13)[:, between(raw, 12, 122)].var(1)
        for x in (cleaned, clean(raw, method="aas")[1])
    )
    assert np.all(10 * np.log10(ours / plain) < 0.6)
    assert not len(remover.bad_spans_)


def test_muscle_activity_in_a_real_scan_is_not_marked(recordings, rng):
    raw = mne.io.read_raw(recordings / "eeg" / "scanner_gradient_raw.fif", preload=True)
    bursts = band(rng.normal(size=(3, raw.n_times)), 2048, 30, 600) * (np.sin(raw.times / 2) > 0.98)
    raw[:3, :] = raw.get_data()[:3] + 5e-5 * bursts
    assert not len(clean(raw)[0].bad_spans_)
