"""The gradient step's quick forms give what the plain ones do."""

import mne
import numpy as np
import pytest
from gradient.scans_helpers import cut_signals
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg, signal

from mne_cyclo.containers import wrap
from mne_cyclo.containers.pieces import ResamplingWriter
from mne_cyclo.dsp.resampling import Resampling, resampling_taps
from mne_cyclo.gradient import slices
from mne_cyclo.gradient.background import Background
from mne_cyclo.gradient.estimate import SegmentEstimate
from mne_cyclo.gradient.signals import subtract_integrated
from mne_cyclo.gradient.template import medians_by_kind

SEEDS = st.integers(0, 2**16)


@pytest.mark.parametrize("length", [6, 7, 40, 41])
def test_the_whitening_is_the_inverse_root_of_the_covariance_in_cosines(length):
    freqs = np.linspace(0, 500, 42)
    background = Background(1000.0, freqs, 1 / (1 + freqs), np.zeros(2))
    root = linalg.sqrtm(linalg.toeplitz(fft.irfft(background.power)[:length]))
    whiten, colour = background.whitening(length)
    np.testing.assert_allclose(whiten, fft.dct(np.linalg.inv(root), norm="ortho"), atol=1e-9)
    np.testing.assert_allclose(whiten @ colour, np.eye(length), atol=1e-9)


@given(SEEDS, st.integers(1, 300))
def test_medians_by_kind_are_the_upper_middle_values(seed, n_kinds):
    rng = np.random.default_rng(seed)
    values, kinds = rng.normal(size=(2, 500)), rng.integers(n_kinds, size=500)
    expected = [np.quantile(values[:, kinds == k], 0.5, 1, method="higher") for k in kinds[:20]]
    assert np.array_equal(medians_by_kind(values, kinds).T[:20], expected)


def sparse_and_dense_regressors(rng, n_segments, n_dense):
    """Return a constant, one for each of five places, a near copy of the first, and dense ones."""
    places = np.arange(n_segments) % 5 == np.arange(5)[:, None]
    alike = places[0] * (1 + 0.003 * rng.normal(size=n_segments))
    return np.vstack([np.ones(n_segments), places, alike, rng.normal(size=(n_dense, n_segments))])


@given(SEEDS, st.integers(0, 6), st.integers(0, 7))
def test_segments_are_read_as_by_matrix_products(seed, n_dense, n_filters):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3, 70, 21))
    is_good = rng.random(70) > 0.1
    cut = cut_signals(x, sparse_and_dense_regressors(rng, 70, n_dense), is_good)
    design, rows, channels = cut.design.regressors, np.flatnonzero(is_good), np.array([2, 0])
    assert len(design) == 6 + n_dense
    np.testing.assert_allclose(design * is_good @ design.T, np.eye(len(design)), atol=1e-5)

    products, sizes = cut.analyse(channels, rows)
    np.testing.assert_allclose(products, design * is_good @ x[channels], atol=1e-4)
    np.testing.assert_allclose(sizes, np.sum(x[channels][:, rows] ** 2, axis=2), rtol=1e-5)
    expected = np.sum((x[channels] - design.T @ products) ** 2, axis=2)
    np.testing.assert_allclose(cut.residual_energies(channels, products), expected, rtol=1e-4)
    filters = rng.normal(size=(n_filters, 21)).astype(np.float32)
    np.testing.assert_allclose(cut.read(channels, filters), x[channels] @ filters.T, atol=1e-4)


def test_an_artifact_far_above_the_eeg_is_summed_without_loss(rng):
    x = (1e5 * rng.normal(size=30) + rng.normal(size=(1, 3000, 30))).astype(np.float32)
    cut = cut_signals(x, sparse_and_dense_regressors(rng, 3000, 0), np.ones(3000, bool))
    products = cut.analyse(np.array([0]), np.arange(3000))[0]
    # All but the constant are orthogonal to the artifact, and hold EEG with a variance of 1.
    expected = cut.design.regressors[1:].astype(float) @ (x - x.mean(1, float))
    assert np.std(products[:, 1:] - expected) < 0.2


@given(SEEDS, st.integers(0, 5))
def test_an_estimate_is_the_same_in_its_own_segments_and_in_any_others(seed, n_waveforms):
    rng = np.random.default_rng(seed)
    starts, lengths = 9 * np.arange(20) + 3, rng.integers(10, size=(2, 20))
    terms = rng.normal(size=(20, 6)) * (rng.random((20, 6)) < 0.5)
    shapes = (2, 6, 9), (2, 20, n_waveforms), (n_waveforms, 9)
    template, gains, waveforms = (rng.normal(size=shape).astype(np.float32) for shape in shapes)
    estimate = SegmentEstimate(
        np.array([1, 3]), starts, lengths, terms.astype(np.float32), template, gains, waveforms
    )
    expected = np.zeros((4, 200))
    segments = (terms @ template + gains @ waveforms) * (np.arange(9) < lengths[..., None])
    expected[[1, 3], 3:183] = segments.reshape(2, -1)

    last_rows = np.zeros((2, 200), np.float32)
    estimate.add_to(last_rows, 2)
    np.testing.assert_allclose(last_rows, expected[2:], atol=1e-4)
    others, cut = np.sort(rng.choice(180, 4, replace=False)), np.zeros((4, 4 * 13), np.float32)
    estimate.add_to_segments(cut, others, 13)
    np.testing.assert_allclose(cut, expected[:, (others[:, None] + range(13)).ravel()], atol=1e-4)


@given(SEEDS, st.integers(1, 9))
def test_each_chosen_row_loses_its_integrated_artifact_once(seed, n_rows):
    rng = np.random.default_rng(seed)
    rows, artifact = rng.choice(9, n_rows, replace=False), rng.normal(size=(n_rows, 40))
    x, expected, state = np.zeros((9, 50)), np.zeros((9, 50)), np.zeros(n_rows)
    subtract_integrated(x, rows, slice(5, 22), artifact[:, :17], 0.9, state)
    subtract_integrated(x, rows, slice(22, 45), artifact[:, 17:], 0.9, state)
    expected[rows, 5:45] = -signal.lfilter([1], [1, -0.9], artifact)
    np.testing.assert_allclose(x, expected, atol=1e-12)


@given(SEEDS, st.sampled_from([2.0, 2.5, 8.0, 20.0]), st.integers(1, 6), st.integers(40, 1500))
def test_resampling_in_pieces_of_any_size_is_the_plain_filter(seed, ratio, n_channels, size):
    x = np.random.default_rng(seed).normal(size=(n_channels, 3000))
    raw = mne.io.RawArray(x, mne.create_info(n_channels, 1000.0, "eeg"))
    writer = ResamplingWriter(wrap(raw), 1000 / ratio)
    for start in range(0, 3000, size):
        writer.write(start, x[:, start : start + size].copy())
    taps = resampling_taps(ratio)
    centres, fractions = np.divmod(np.arange(round(3000 / ratio)) * ratio, 1)
    at = centres.astype(int)[:, None] + np.arange(taps.shape[1]) - taps.shape[1] // 2
    weights = taps[(fractions * len(taps)).astype(int)]
    expected = np.sum(x.take(at, axis=1, mode="clip") * weights, axis=2)
    np.testing.assert_allclose(writer.finish().raw.get_data(), expected, atol=1e-12)


@pytest.mark.parametrize(("start", "stop"), [(0, 1030), (15, 1015), (30, 1000)])
def test_a_convolution_in_pieces_has_no_seam(start, stop, monkeypatch):
    monkeypatch.setattr(slices, "PIECE_SIZE", 100)
    x, taps = np.split(np.random.default_rng(0).normal(size=1031), [1000])
    expected = np.convolve(x, taps)[start:stop]
    np.testing.assert_allclose(slices.convolve(x, taps, start, stop), expected, atol=1e-12)


@given(SEEDS, st.sampled_from([1.0, 2.5, 8.192, 20.0]), st.integers(1, 6))
def test_interpolating_gives_what_converting_does_at_the_ends_too(seed, factor, n_channels):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_channels, 60))
    resampling = Resampling(1 / factor, np.array([0, 60]))
    start, stop = rng.integers(20), resampling.n_times - rng.integers(20)
    expected = resampling.convert(x, 0, start, stop)
    np.testing.assert_allclose(resampling.interpolate(x, start, stop), expected, atol=1e-12)


@pytest.mark.parametrize("rows", [[3], [1, 2, 3], [4, 0, 2], [0, 1, 2, 3, 4], [4, 3, 2, 1, 0]])
@pytest.mark.parametrize("preload", [False, True])
def test_any_choice_of_channels_is_read_in_its_order(rows, preload, tmp_path):
    x = np.random.default_rng(0).normal(size=(5, 100))
    mne.io.RawArray(x, mne.create_info(5, 100.0, "eeg")).save(tmp_path / "a_raw.fif", fmt="double")
    container = wrap(mne.io.read_raw(tmp_path / "a_raw.fif", preload=preload))
    assert np.array_equal(container.read_times(np.array(rows), 10, 60), x[rows, 10:60])
