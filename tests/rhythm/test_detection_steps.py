"""Each step of beat detection, against a value that is derived independently of it."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.signal import lfilter, welch

from mne_cyclo import find_beats
from mne_cyclo.rhythm.detection.initial_template import initial_template_samples
from mne_cyclo.rhythm.detection.matched_filter import MatchedFilter
from mne_cyclo.rhythm.detection.peak_train import (
    CHANCE_HEIGHT,
    PeakTrain,
    best_train,
    pick_peak_train,
)
from mne_cyclo.rhythm.detection.prewhitening import EEG_BAND, prewhiten
from mne_cyclo.rhythm.detection.refinement import refine_beat_times
from mne_cyclo.rhythm.detection.validation import (
    has_cardiac_intervals,
    held_out_margin,
    is_strictly_periodic,
    split_in_halves,
)

SFREQ = 100.0
TIMES = np.arange(6000) / SFREQ
#: Like a timeline, the signals have masked samples at both ends.
GOOD = (TIMES >= 2) & (TIMES < 58)


def beat_times(rng):
    return 2 + np.cumsum(rng.uniform(0.85, 0.95, 60))


def wavelets(beats, times=TIMES, freq=8, width=0.04):
    """A cosine under a Gaussian at each beat."""
    lags = times - beats[:, None]
    return np.sum(np.exp(-0.5 * (lags / width) ** 2) * np.cos(2 * np.pi * freq * lags), axis=0)


def in_white_noise(signal, rng, n_components=4):
    """The matched filter of components that each hold the signal and noise of unit variance."""
    z = (signal + rng.normal(size=(n_components, len(TIMES)))) * GOOD
    return MatchedFilter(z.astype(np.float32), GOOD, SFREQ)


def prewhitened(x):
    return prewhiten((x * GOOD).astype(np.float32), GOOD, SFREQ, EEG_BAND)


def test_prewhitening_gives_a_flat_spectrum_and_identity_covariance(rng):
    # Eight sources resonate at different frequencies, so no one matrix whitens the mixtures.
    sources = [
        lfilter([1], [1, -1.8 * np.cos(2 * np.pi * freq / SFREQ), 0.81], rng.normal(size=6000))
        for freq in np.linspace(3, 17, 8)
    ]
    z = prewhitened(rng.normal(size=(4, 8)) @ sources)[0][:, GOOD]
    np.testing.assert_allclose(np.cov(z), np.eye(4), atol=0.1)
    freqs, power = welch(z, SFREQ, nperseg=50)
    passband = power[:, (freqs >= 4) & (freqs <= 16)]
    assert np.abs(10 * np.log10(passband / passband.mean())).max() < 1.5
    assert power[:, freqs > 30].max() < 1e-3 * passband.mean()


def test_prewhitening_does_not_delay_the_signal(rng):
    x = rng.normal(size=(1, len(TIMES)))
    z, _ = prewhitened(x)
    correlations = [x[0] @ np.roll(z[0], lag) for lag in range(-5, 6)]
    assert np.argmax(np.abs(correlations)) == 5


def test_prewhitening_attenuates_a_spectral_line_and_an_outlier(rng):
    x = rng.normal(size=(1, len(TIMES)))
    line = np.exp(2j * np.pi * 12 * TIMES)
    z, _ = prewhitened(x + line.real)
    assert np.abs(z[0] @ line) < 4 * np.sqrt(GOOD.sum())  # as for noise; it was 37 sqrt(n)

    x[0, 3000] += 300
    z, visibility = prewhitened(x)
    assert np.abs(z).max() < 6
    assert visibility[3000] < 0.7 < visibility[[2000, 4000]].min()


def test_the_initial_template_locks_onto_the_beats_and_not_onto_blinks(rng):
    beats = beat_times(rng)
    blinks = np.array([5.3, 11.9, 14.2, 22.6])
    z = in_white_noise(2 * wavelets(beats) + 30 * wavelets(blinks, freq=2, width=0.08), rng).z
    found = next(initial_template_samples(z, GOOD, SFREQ)) / SFREQ
    found = found[np.abs(found[:, None] - blinks).min(1) > 0.5]  # a blink hides its own slot
    delays = found - beats[np.abs(found[:, None] - beats).argmin(1)]
    assert np.mean(np.abs(delays - np.median(delays)) <= 0.02) > 0.9


def test_the_matched_filter_is_a_correlation_in_units_of_its_sd(rng):
    matched_filter = in_white_noise(0, rng)
    template = rng.normal(size=(4, 41)).astype(np.float32)
    direct = sum(
        np.correlate(z, s, "same") for z, s in zip(matched_filter.z, template, strict=True)
    )
    direct = direct[GOOD] / np.linalg.norm(template)  # unit variance in white noise
    output = matched_filter.match(template)[GOOD]
    assert np.corrcoef(output, direct)[0, 1] > 0.995
    assert output @ direct / (direct @ direct) == pytest.approx(1, abs=0.05)


def train_score(times, rewards, periods, chosen, states):
    """The objective of the peak train, written out from its definition."""
    score = rewards[list(chosen)].sum() - 5 - 10 * np.count_nonzero(np.diff(states))
    for (before, after), state in zip(pairwise(chosen), states[1:], strict=True):
        interval = times[after] - times[before]
        ratio = interval / periods[after, state]
        if interval < 0.24 or ratio < 0.3:
            return -np.inf
        score -= 5 if ratio > 2.6 else min(np.log(1 + (np.log(ratio) / 0.08) ** 2), 5)
    return score


@pytest.mark.parametrize("seed", range(20))
def test_the_peak_train_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 7, 10))
    rewards = rng.normal(3, 4, 10)
    periods = rng.uniform(0.4, 1.2, (10, 1))
    subsets = [subset for size in range(1, 11) for subset in combinations(range(10), size)]
    scores = [train_score(times, rewards, periods, s, [0] * len(s)) for s in subsets]
    states, score = best_train(times, rewards, periods, 0.08)
    assert tuple(np.flatnonzero(states == 0)) == subsets[np.argmax(scores)]
    assert score == pytest.approx(max(scores))


def test_the_peak_train_changes_its_period_where_the_rate_jumps():
    times = np.r_[np.arange(8.0), 7.5 + 0.5 * np.arange(12)]
    # Taking every second fast peak would pay, if the period could not change.
    rewards = np.full(20, 4.0)
    periods = np.tile([1.0, 0.5], (20, 1))
    states, score = best_train(times, rewards, periods, 0.08)
    assert states.tolist() == [0] * 8 + [1] * 12
    assert score == pytest.approx(train_score(times, rewards, periods, range(20), states))


def test_the_chance_height_is_that_of_a_train_in_prewhitened_noise(rng):
    z, _ = prewhitened(rng.normal(size=(4, len(TIMES))))
    matched_filter = MatchedFilter(z, GOOD, SFREQ)
    outputs = [matched_filter.match(rng.normal(size=(4, 81))) for _ in range(10)]
    heights = [pick_peak_train(output, matched_filter).mean_height for output in outputs]
    assert np.mean(heights) == pytest.approx(CHANCE_HEIGHT, abs=0.15)


def test_validation_rejects_a_template_that_fits_only_its_training_noise(rng):
    training, held_out = split_in_halves(in_white_noise(0, rng, n_components=8))
    arbitrary_beats = np.flatnonzero(training.good)[::90].astype(float)
    template = training.template(arbitrary_beats)
    assert held_out_margin(template, training) > 1
    assert held_out_margin(template, held_out) <= 0


def test_validation_accepts_a_waveform_that_repeats(rng):
    _, held_out = split_in_halves(in_white_noise(1.5 * wavelets(beat_times(rng)), rng))
    template = np.tile(1.5 * wavelets(np.array([0.4]), TIMES[:81]), (4, 1))
    # In noise of unit variance, the expected height of a beat is the norm of its waveform. The
    # beats themselves raise the estimate of the background, so the margin stays below this limit.
    limit = np.linalg.norm(template) - CHANCE_HEIGHT
    assert 0 < held_out_margin(template, held_out) < limit


def test_validation_tells_bigeminy_from_random_intervals(rng):
    def is_cardiac(intervals):
        train = PeakTrain(SFREQ * np.cumsum(intervals), np.full(len(intervals), 8.0))
        return has_cardiac_intervals(train, np.ones(20000, bool))

    assert is_cardiac(np.tile([0.5, 1.1], 30))
    assert not is_cardiac(0.3 + rng.exponential(1, 60))


def test_validation_tells_a_machine_from_a_steady_heart(rng):
    assert is_strictly_periodic(0.8 * np.arange(60) + rng.normal(0, 0.001, 60))
    assert not is_strictly_periodic(np.cumsum(rng.normal(0.8, 0.01, 60)))


def test_refinement_recovers_delays_of_a_fraction_of_a_sample(rng):
    beats = beat_times(rng)
    matched_filter = in_white_noise(30 * wavelets(beats), rng)
    rounded = np.rint(beats * SFREQ) + rng.integers(-1, 2, len(beats))
    errors = refine_beat_times(matched_filter, rounded) - beats * SFREQ
    assert errors.std() < 0.05  # samples; before refinement it is 0.87


def test_the_ecg_marks_r_peaks_under_taller_t_waves_and_adds_ventricular_beats(rng):
    times = np.arange(15000) / 250
    beats = beat_times(rng)
    ectopic = [15, 30, 45]
    beats[ectopic] -= 0.35
    normal = np.delete(beats, ectopic)
    ecg = wavelets(normal, times, freq=0, width=0.01)
    ecg += 2 * wavelets(normal + 0.25, times, freq=0, width=0.05)
    ecg -= 2 * wavelets(beats[ectopic], times, freq=9, width=0.04)
    found = find_beats(ecg + 0.02 * rng.normal(size=len(times)), 250, "ecg").times
    assert len(found) == len(beats)
    np.testing.assert_allclose(np.delete(found, ectopic), normal, atol=0.002)
    np.testing.assert_allclose(found[ectopic], beats[ectopic], atol=0.02)


def test_the_eeg_marks_the_peak_of_the_artifact(rng):
    beats = beat_times(rng)
    # A long, weak wave after the peak moves the centre of the template away from it.
    artifact = wavelets(beats) + 0.5 * wavelets(beats + 0.3, freq=14, width=0.08)
    eeg = rng.normal(size=(4, 1)) * artifact + 0.05 * rng.normal(size=(4, len(TIMES)))
    np.testing.assert_allclose(find_beats(eeg, SFREQ, "any-rhythm").times, beats, atol=0.004)
