import numpy as np
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from mne_cyclo.linalg.cyclic import cyclic_correlations, phase_moments
from mne_cyclo.linalg.joint import joint_diagonaliser
from mne_cyclo.linalg.whitening import covariance, whitener

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(2, 9))
def test_a_common_eigenbasis_is_found(seed, n):
    basis = ortho_group.rvs(n, random_state=seed)
    matrices = basis * np.random.default_rng(seed).normal(size=(4, 1, n)) @ basis.T
    assert_close(np.abs(basis.T @ joint_diagonaliser(matrices)).max(0), np.ones(n), 1e-6)


@given(seeds, st.integers(1, 6))
def test_rank_is_found_whatever_the_channels_units(seed, rank):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(6, rank)) @ rng.normal(size=(rank, 500)) * np.logspace(-12, 3, 6)[:, None]
    whiten, colour = whitener(covariance(x.astype(np.float32), np.ones(500)))
    assert_close(np.cov(whiten @ x) * np.eye(rank) > 0.5, np.eye(rank), 0)
    assert_close((colour @ whiten @ x) / x.std(1, keepdims=True), x / x.std(1, keepdims=True), 1e-4)


def test_cyclic_correlations_are_those_of_the_definition():
    rng, phase = np.random.default_rng(0), (np.arange(9600) % 96 // 4 + 0.5) / 24
    z = rng.normal(size=(3, 9600)) * (1 + np.cos(2 * np.pi * (phase + rng.random((3, 1)))))
    direct = z * np.exp(-2j * np.pi * (phase - 0.5 / 24)) @ z.T / 9600
    assert_close(cyclic_correlations(phase_moments(z, phase, np.ones(9600))[1], 1)[0], direct)
