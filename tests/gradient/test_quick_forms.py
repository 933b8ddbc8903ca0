"""The gradient step's quick forms give what the plain ones do."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg

from mne_cyclo.containers import wrap
from mne_cyclo.dsp.resampling import Resampling
from mne_cyclo.gradient import slices
from mne_cyclo.gradient.background import Background
from mne_cyclo.gradient.estimate import SegmentEstimate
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
    values, kinds = rng.normal(size=500), rng.integers(n_kinds, size=500)
    expected = [np.quantile(values[kinds == kind], 0.5, method="higher") for kind in kinds[:20]]
    assert np.array_equal(medians_by_kind(values, kinds)[:20], expected)


@given(SEEDS)
def test_overlapping_segments_are_those_that_share_a_sample(seed):
    rng = np.random.default_rng(seed)
    own, others = (np.sort(rng.choice(200, n, replace=False)) for n in (20, 4))
    unused = np.empty(0)
    estimate = SegmentEstimate(unused, own, unused, unused, unused, unused, np.zeros((1, 7)))
    shares = (own[:, None] < others + 5) & (others < own[:, None] + 7)
    assert np.array_equal(estimate.overlapping(others, 5), np.flatnonzero(shares.any(1)))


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
