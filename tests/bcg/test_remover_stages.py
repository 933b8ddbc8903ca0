"""Each stage of BCGRemover against a dense solution, a closed form or a planted value."""

import numpy as np
import pytest
from helpers import band, decibels, simulated
from scipy.optimize import minimize

from mne_cyclo import BCGRemover
from mne_cyclo.bcg import alignment
from mne_cyclo.bcg.remover import variation, wiener
from mne_cyclo.bcg.remover.bands import Bands, broad_band_gain
from mne_cyclo.bcg.remover.bias_correction import LossDirections, fit_bias_correction
from mne_cyclo.bcg.remover.model import fit_model
from mne_cyclo.bcg.remover.references import fit_reference_filters
from mne_cyclo.bcg.remover.regressors import SCALE, SHIFT, make_regressors
from mne_cyclo.bcg.remover.template import (
    StretchTemplate,
    Template,
    fit_template,
    normal_matrix,
    template_lags,
)
from mne_cyclo.containers.recording import Recording
from mne_cyclo.containers.timeline import DecimatedData, Timeline
from mne_cyclo.dsp.windows import Windows
from mne_cyclo.rhythm.detection.matched_filter import MatchedFilter

SFREQ = 80.0
LAGS = np.arange(-40, 60)


def pulse(times):
    """Two damped oscillations, shape (2, n_times), whose power peaks at time zero."""
    phases = 2 * np.pi * np.array([[6], [4]]) * times + [[0], [np.pi / 2]]
    return np.cos(phases) * np.exp(-0.5 * (times / 0.1) ** 2)


def fit_least_error(x, timeline, peaks, timing_share=0.0):
    windows = Windows(peaks, *template_lags(x, timeline, peaks))
    template, weights = fit_template(x, timeline, windows)
    fitted = StretchTemplate(template, windows, weights)
    return fit_model(x, timeline, fitted, n_references=0, timing_share=timing_share, preserve=0.0)


class Planted:
    """White noise of unit variance, and a pulse at each of some known samples of a timeline."""

    def __init__(self, size=5.0, interval=1.0, duration=120, n_channels=4, whole_samples=False):
        self.rng = np.random.default_rng(0)
        empty = np.zeros((n_channels, round(duration * SFREQ)))
        self.timeline = Timeline(Recording.from_array(empty, SFREQ))
        self.good = self.timeline.good
        start, stop = self.timeline.runs[0]
        peaks = start + SFREQ * (1 + np.cumsum(interval * self.rng.uniform(0.8, 1.2, 400)))
        peaks = peaks[peaks < stop - SFREQ]
        self.peaks = np.rint(peaks) if whole_samples else peaks
        self.patterns = size * np.linalg.qr(self.rng.normal(size=(n_channels, 2)))[0]
        self.topography = self.patterns[:, 0] / (size or 1)
        self.noise = self.rng.normal(size=(n_channels, len(self.good))) * self.good
        self.waveform = self.patterns @ pulse(LAGS / SFREQ)
        self.windows = Windows(self.peaks, LAGS[0], LAGS[-1] + 1)

    def artifact(self, gains=1.0):
        samples = np.arange(len(self.good))
        gains = np.broadcast_to(gains, self.peaks.shape)
        pulses = (g * pulse((samples - p) / SFREQ) for g, p in zip(gains, self.peaks, strict=True))
        return self.patterns @ sum(pulses)

    def data(self, gains=1.0):
        return ((self.noise + self.artifact(gains)) * self.good).astype(np.float32)

    def phase_locked_noise(self):
        """Noise from 2 to 14 Hz with the first topography, and its power relative to the EEG's."""
        samples = np.arange(len(self.good))
        power = sum(40 * np.exp(-0.5 * ((samples - p) / (0.11 * SFREQ)) ** 2) for p in self.peaks)
        carrier = band(self.rng.normal(size=len(samples)), SFREQ, 2, 14)
        return np.outer(self.topography, np.sqrt(power) * carrier).astype(np.float32), power

    def design(self):
        """The dense matrix that places a template at every peak, shape (n_samples, n_lags)."""
        design = np.zeros((len(self.good), len(LAGS)))
        for peak in self.peaks.astype(int):
            design[peak + LAGS, np.arange(len(LAGS))] += 1
        return design


def relative_error(actual, wanted):
    return np.linalg.norm(actual - wanted) / np.linalg.norm(wanted)


# Stage 1: the template


def test_the_normal_matrix_is_that_of_the_dense_design():
    planted = Planted(interval=0.6, duration=30, whole_samples=True)
    weights = planted.rng.uniform(0.2, 1, len(planted.good))
    design = planted.design()
    wanted = design.T @ (weights[:, None] * design)
    np.testing.assert_allclose(normal_matrix(planted.windows, weights), wanted, atol=1e-3)


def test_overlapping_artifacts_give_the_least_squares_template():
    planted = Planted(size=20, interval=0.5, whole_samples=True)
    x = planted.data()
    design = planted.design()
    least_squares = np.linalg.lstsq(design, x.T, rcond=None)[0].T
    average = x @ design / len(planted.peaks)
    template, _ = fit_template(x, planted.timeline, planted.windows)
    assert relative_error(template.waveform, least_squares) < 0.04
    assert relative_error(average, least_squares) > 0.2


def test_a_weak_template_has_less_error_than_least_squares():
    planted = Planted(size=1, whole_samples=True)
    x = planted.data()
    least_squares = np.linalg.lstsq(planted.design(), x.T, rcond=None)[0].T
    template, _ = fit_template(x, planted.timeline, planted.windows)
    error = relative_error(template.waveform, planted.waveform)
    assert error < 0.4 * relative_error(least_squares, planted.waveform)


def test_a_movement_gets_little_weight_and_leaves_the_template_alone():
    planted = Planted()
    x = planted.data()
    movement = slice(3000, 3080)
    x[:, movement] += 100 * planted.rng.normal(size=(len(x), 80))
    template, weights = fit_template(x, planted.timeline, planted.windows)
    assert weights[movement].max() < 0.01
    assert np.median(weights[planted.good]) == 1
    assert relative_error(template.waveform, planted.waveform) < 0.1


def test_two_templates_that_differ_by_noise_are_averaged_by_their_beats():
    from_10_beats = Template(np.zeros((2, 5)), 1 / 10, np.zeros(1))
    from_90_beats = Template(np.full((2, 5), 0.1), 1 / 90, np.zeros(1))
    pooled = from_10_beats.shrunk_towards(from_90_beats, np.eye(2))
    np.testing.assert_allclose(pooled.waveform, (10 * 0 + 90 * 0.1) / 100)
    changed_artifact = Template(np.full((2, 5), 10.0), 1 / 90, np.zeros(1))
    assert from_10_beats.shrunk_towards(changed_artifact, np.eye(2)).waveform.max() < 0.02


# Stage 2: the references


def test_the_reference_filter_has_a_planted_gain_and_delay():
    rng = np.random.default_rng(0)
    reference = rng.normal(size=(1, 9600))
    x = np.vstack([3 * np.roll(reference, 2), np.zeros((1, 9600))]) + rng.normal(size=(2, 9600))
    bands = Bands(9600, SFREQ)
    filters = fit_reference_filters(x, reference, np.ones(9600), bands)[:, :, 0]
    assert relative_error(filters[:, 0], 3 * np.exp(-2j * np.pi * bands.centres * 2 / SFREQ)) < 0.05
    assert np.mean(filters[:, 1] == 0) > 0.6


# Stage 3: the beat-to-beat variation


def test_the_gains_are_the_gaussian_posterior_mean():
    """For white EEG the precision is the fit's band-pass, and beats that are far apart decouple."""
    planted = Planted(interval=2, whole_samples=True)
    bands = Bands(len(planted.good), SFREQ)
    regressors = make_regressors(planted.waveform, LAGS, np.eye(4), SFREQ)
    white = np.tile(np.eye(4), (len(bands.centres), 1, 1))
    precision, gram = variation.precision_and_gram(regressors, white, bands)
    residual = planted.data(planted.rng.normal(0, 0.1, len(planted.peaks)))
    spectra = bands.forward(residual)
    scores = variation.score_beats(regressors, precision, spectra, bands, planted.windows)

    dense = np.array([planted.waveform, np.gradient(planted.waveform, axis=1)]).reshape(2, -1)
    beats = np.array([residual[:, int(peak) + LAGS].ravel() for peak in planted.peaks])
    assert gram[SCALE, SCALE] == pytest.approx(dense[0] @ dense[0], rel=0.02)
    assert relative_error(scores[SCALE], beats @ dense[0]) < 0.02
    assert np.corrcoef(scores[SHIFT], beats @ dense[1])[0, 1] > 0.99

    variances = np.zeros(len(gram))
    variances[SCALE] = 0.1**2
    shared = regressors.variance_index
    _, posterior = variation.maximise_evidence(gram, scores, shared, variances, 0)
    # The same posterior mean, from the covariance of the samples instead of that of the gains.
    sample_cov = np.eye(dense.shape[1]) + 0.1**2 * np.outer(dense[0], dense[0])
    wanted = 0.1**2 * dense[0] @ np.linalg.solve(sample_cov, beats.T)
    assert relative_error((posterior @ scores)[SCALE], wanted) < 0.02


def test_the_variances_maximise_the_marginal_likelihood():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(12, 3)) + rng.normal(size=(12, 1))
    gains = np.sqrt([[2.0], [0.3], [0.0]]) * rng.normal(size=(3, 5000))
    data = design @ gains + rng.normal(size=(12, 5000))

    def cost(variances):
        cov = np.eye(12) + design * variances @ design.T
        return np.linalg.slogdet(cov)[1] + np.trace(np.linalg.solve(cov, data @ data.T / 5000))

    wanted = minimize(cost, np.ones(3), bounds=[(0, None)] * 3).x
    gram = design.T @ design
    found, _ = variation.maximise_evidence(gram, design.T @ data, np.arange(3), np.ones(3), 100)
    np.testing.assert_allclose(found, wanted, rtol=0.02, atol=0.005)


def test_a_slow_drift_is_pooled_over_beats():
    """A drift that is weaker than the noise of one beat is found, since it has few coefficients."""
    rng = np.random.default_rng(0)
    planted = Planted()
    regressors = make_regressors(planted.waveform, LAGS, np.eye(4), SFREQ)
    gram = np.eye(len(regressors.variance_index))
    scores = rng.normal(size=(len(gram), 1000))
    drift = 0.7 * np.cos(np.linspace(0, 3 * np.pi, 1000))
    scores[0] += drift
    sizes = np.full(len(gram), 1e-3)
    estimator = variation.fit_gain_estimator(regressors, np.empty(0), gram, scores, None, sizes)
    # With one variance for all rates, the least relative error would be 1 / sqrt(1 + 0.245) = 0.9.
    assert relative_error(estimator.gains(scores)[0], drift) < 0.4


def test_planted_beat_sizes_are_removed_without_the_wiener_filter(monkeypatch):
    monkeypatch.setattr(wiener, "_MIN_RATIO", np.inf)
    planted = Planted(size=10)
    gains = planted.rng.normal(1, 0.2, len(planted.peaks))
    _, artifact = fit_least_error(planted.data(gains), planted.timeline, planted.peaks)
    error = artifact - planted.artifact(gains)
    assert np.linalg.norm(error) < 0.35 * np.linalg.norm(planted.artifact(gains - 1))


# Stage 4: the Wiener filter


def test_the_variance_model_finds_a_planted_floor_and_slope():
    rng = np.random.default_rng(0)
    envelope = np.sin(np.linspace(0, 300, 9000)) ** 8
    variance = np.array([1 + 6 * envelope, np.ones(9000)])
    floors, slopes = wiener.fit_variance_model(rng.exponential(variance), envelope, 9000)
    np.testing.assert_allclose(floors, 1 / variance.mean(1), rtol=0.05)
    assert slopes[0] == pytest.approx(6 / variance[0].mean(), rel=0.05)
    assert slopes[1] == 0


def test_a_sinusoid_gets_the_closed_form_wiener_gain():
    times = np.arange(4800) / SFREQ
    envelope = 1 + np.cos(2 * np.pi * 0.1 * times)
    bands = Bands(4800, SFREQ)
    alpha_band = wiener.BroadBand(2, bands, envelope)
    first_channel = np.eye(2)[:1]
    ratio_of_3 = wiener.WienerFilter(first_channel, first_channel.T, np.array([3.0]), np.empty(1))
    x = np.tile(np.sin(2 * np.pi * 8 * times), (2, 1))
    spectra = np.zeros((2, len(bands.freqs)), np.complex64)
    spectra[:, alpha_band.bins] = ratio_of_3.patterns @ alpha_band.artifact(
        ratio_of_3, bands.forward(x)
    )
    removed = bands.inverse(spectra)
    gain = 3 * envelope / (1 + 3 * envelope)
    np.testing.assert_allclose(removed[0], gain * x[0], atol=0.02)
    assert not removed[1].any()
    mean_gain = alpha_band.mean_gains(ratio_of_3.ratios, np.ones(4800))
    assert mean_gain == pytest.approx(1 - 1 / np.sqrt(7), abs=0.005)  # the integral of the gain


def test_the_broad_bands_sum_to_one():
    freqs = np.linspace(1.2, 21, 100)
    np.testing.assert_allclose(sum(broad_band_gain(freqs, index) for index in range(5)), 1)


def test_noise_that_follows_the_cardiac_phase_is_removed_about_as_well_as_is_possible():
    planted = Planted(size=40, n_channels=16)
    noise, power = planted.phase_locked_noise()
    _, artifact = fit_least_error(planted.data() + noise, planted.timeline, planted.peaks)
    error = planted.topography @ (artifact - planted.artifact() - noise)
    # The ideal Wiener filter leaves power / (1 + power) of the EEG's variance from 2 to 14 Hz.
    least_error = (14 - 2) / (SFREQ / 2) * np.sum(power / (1 + power))
    assert np.sum(error**2) < 2 * least_error


# Stage 5: the bias correction


@pytest.mark.parametrize(("preserve", "gains"), [(0.7, [0, 0]), (0.9, [1 / 9, 1 / 3])])
def test_the_correction_of_two_independent_directions(preserve, gains):
    """They keep 0.9 and 0.6. A mean of 0.9 needs the first whole, and 0.8 of the second."""
    identity = np.eye(2)[None]
    leakage = np.diag([0.1, 0.4])[None]
    correction, kept = fit_bias_correction(
        leakage, LossDirections(identity), identity, np.eye(2), np.array([preserve])
    )
    np.testing.assert_allclose(correction[0], np.diag(gains), atol=0.02)
    assert kept[0] == pytest.approx(
        np.trace((identity + correction)[0] @ (identity - leakage)[0]) / 2
    )
    assert kept[0] == pytest.approx(max(preserve, 0.75), abs=0.01)


def test_directions_that_are_kept_give_the_correction_of_new_ones():
    roots = np.random.default_rng(0).normal(size=(2, 5, 3, 3))
    csd, leakage = roots @ roots.swapaxes(2, 3) + np.eye(3)
    leakage *= 0.03
    others = csd, np.eye(3), np.full(5, 0.97)
    directions = LossDirections(csd)
    before, _ = fit_bias_correction(leakage, directions, *others)
    leakage[2] *= 0.7
    after, _ = fit_bias_correction(leakage, directions, *others)
    np.testing.assert_allclose(after, fit_bias_correction(leakage, LossDirections(csd), *others)[0])
    assert relative_error(after[2], before[2]) > 0.1


def test_the_leakage_of_the_gains_is_their_degrees_of_freedom():
    """A freely fitted gain takes one degree of freedom from white noise at every beat."""
    regressors = make_regressors(Planted().waveform, LAGS, np.eye(4), SFREQ)
    bands = Bands(800, SFREQ)
    white = np.tile(np.eye(4), (len(bands.centres), 1, 1))
    precision, gram = variation.precision_and_gram(regressors, white, bands)
    posterior = np.zeros_like(gram)
    posterior[SCALE, SCALE] = 1 / gram[SCALE, SCALE]
    leakage = variation.posterior_csd(regressors, posterior, SFREQ, 1 / SFREQ) @ precision
    values_per_band_and_beat = 2 * 0.5  # real and imaginary parts, in 0.5 Hz and 1 s
    assert np.einsum("fcc->", leakage).real * values_per_band_and_beat == pytest.approx(1, rel=1e-3)


def test_fitted_beat_times_take_one_more_degree_of_freedom():
    planted = Planted(size=3, duration=240)
    kept = [
        fit_least_error(planted.data(), planted.timeline, planted.peaks, timing_share=timing_share)[
            0
        ].kept
        for timing_share in (0.0, 1.0)
    ]
    beats_per_second = len(planted.peaks) / 240
    values_per_band_and_beat = 4 * 2 * 0.5 / beats_per_second
    assert np.sum(kept[0] - kept[1]) * values_per_band_and_beat == pytest.approx(1, abs=0.25)


# Beat alignment


def test_realign_recovers_planted_shifts():
    planted = Planted()
    matched_filter = MatchedFilter(planted.data(), planted.good, SFREQ)
    shifts = planted.rng.uniform(-0.02, 0.02, len(planted.peaks)) * SFREQ
    aligned, share = alignment.realign(matched_filter, planted.peaks + shifts)
    assert np.std(aligned - planted.peaks) < 0.3 * shifts.std()
    assert share > 0.8


def test_realign_leaves_exact_beats_where_they_are():
    planted = Planted(size=2)
    matched_filter = MatchedFilter(planted.data(), planted.good, SFREQ)
    aligned, share = alignment.realign(matched_filter, planted.peaks)
    assert share < 0.1
    np.testing.assert_allclose(aligned, planted.peaks, atol=0.1)


def test_a_planted_delay_is_measured():
    planted = Planted()
    decimated = DecimatedData(planted.timeline, planted.data(), 1.0)
    average = alignment.beat_average(decimated, planted.peaks - 0.2 * SFREQ)
    signature = alignment.find_signature(average, SFREQ, 1.0, "R peak")
    assert signature.delay == pytest.approx(0.2, abs=1 / SFREQ)
    other = alignment.beat_average(decimated, planted.peaks - 0.333 * SFREQ)
    delay = alignment.measure_delay(other, SFREQ, 1.0, signature)
    assert delay - signature.delay == pytest.approx(0.133, abs=0.002)


@pytest.mark.parametrize("size", [0, 1])
def test_only_data_with_an_artifact_are_locked_to_the_beats(size):
    planted = Planted(size=size)
    matched_filter = MatchedFilter(planted.data(), planted.good, SFREQ)
    assert alignment.is_locked(matched_filter, planted.peaks) == (size > 0)


def test_a_beat_just_before_the_data_is_added():
    planted = Planted(size=10)
    outside = planted.timeline.runs[0, 0] - 2.5
    inside = np.r_[outside + SFREQ, planted.peaks]
    planted.peaks = np.r_[outside, inside]
    decimated = DecimatedData(planted.timeline, planted.data(), 1.0)
    np.testing.assert_allclose(alignment.add_edge_beats(decimated, inside), planted.peaks, atol=0.5)


def test_jittered_beats_clean_nearly_as_well_as_exact_ones():
    sim = simulated(duration=120, n_channels=4)
    jittered = sim.beats.times + np.random.default_rng(0).uniform(-0.04, 0.04, len(sim.beats))
    rough, exact = (
        decibels(sim.truth, BCGRemover(beats=beats).fit_transform(sim.raw))
        for beats in (jittered.clip(0, 119.9), sim.beats)
    )
    assert rough > exact - 1


# Large activity


def burst_and_what_is_left(topography):
    """Add a 6 Hz burst at one artifact. Return it, and what it changes in the cleaned data."""
    planted = Planted(size=30, n_channels=16)
    samples = np.arange(len(planted.good))
    x = planted.data() + planted.phase_locked_noise()[0]
    burst = np.outer(topography(planted), 300 * pulse((samples - planted.peaks[50]) / SFREQ)[0])
    cleaned = [
        y - fit_least_error(y.astype(np.float32), planted.timeline, planted.peaks)[1]
        for y in (x, x + burst)
    ]
    return burst, cleaned[1] - cleaned[0]


def test_a_large_burst_stays_even_with_the_topography_of_the_artifact():
    burst, left = burst_and_what_is_left(lambda planted: planted.topography)
    assert np.linalg.norm(left - burst) < 0.1 * np.linalg.norm(burst)


def test_the_pop_of_one_electrode_is_not_spread_to_the_others():
    burst, left = burst_and_what_is_left(
        lambda planted: np.eye(16)[np.argmax(np.abs(planted.topography))]
    )
    others = ~burst.any(axis=1)
    assert np.linalg.norm(left[others]) < 0.1 * np.linalg.norm(burst)
