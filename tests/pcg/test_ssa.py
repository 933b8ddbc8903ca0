import numpy as np
import pytest
from helpers import assert_close, chest

from mne_cyclo.pcg import ssa


def test_ssa_is_diagonal_averaging_of_the_trajectory_matrix():
    x = chest().data[0, :6000]
    window = 40
    triples = ssa.decompose([x], window, 4000)
    trajectory = np.lib.stride_tricks.sliding_window_view(x, window)
    singular_values = np.linalg.svd(trajectory, compute_uv=False)
    assert_close(triples.values[:4], singular_values[:4] ** 2, 0.01)
    vectors = triples.vectors[:4]
    low_rank = trajectory @ vectors.T @ vectors
    wanted = np.zeros(len(x))
    for lag in range(window):
        wanted[lag : lag + len(low_rank)] += low_rank[:, lag] / window
    assert_close(ssa.analytic_reconstruction(x, vectors).real[40:-40], wanted[40:-40], 1e-9)


def test_a_tone_is_a_pair_of_eigentriples_with_a_constant_envelope(rng):
    x = np.sin(2 * np.pi * 200 * np.arange(8000) / 4000) + 0.1 * rng.normal(size=8000)
    triples = ssa.decompose([x], 200, 4000)
    assert triples.values[1] > 0.95 * triples.values[0] > 100 * triples.values[2]
    assert np.abs(triples.freqs[:2] - 200).max() < 3
    envelope = np.abs(ssa.analytic_reconstruction(x, triples.vectors[:2]))
    assert envelope[400:-400] == pytest.approx(1, abs=0.05)
