"""Refining a filter by maximum likelihood.

The source is taken as a mean that repeats, plus noise with a spectrum of its own and a variance
that repeats. Other sources then show best where this one is quiet, in phase and in frequency, and
lagged covariances make no use of that.
"""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from .._typing import Array

_ORDER, _N_ROUNDS = 8, 6
_MAX_SAMPLES = 2**16


def refine(stacks: list[Array], q: Array) -> Array:
    """Improve a filter of white data, given their cycles as (n_channels, n_cycles, n_phases)."""
    cycles = np.concatenate(stacks, axis=1)
    n, n_cycles, length = cycles.shape
    if n < 2 or n_cycles < 4 or length < 3 * _ORDER:
        return q
    rest = cycles[:, :: max(1, min(n_cycles // 20, n_cycles * length // _MAX_SAMPLES))]
    rest = rest - cycles.mean(1, keepdims=True)
    starts = [q, _most_modulated(rest)]
    # A sound's waveform need not repeat. Then the lags say little, and its variance is the guide.
    if _rhythm(starts[1], cycles) > 2 * _rhythm(q, cycles):
        q = starts[1]
    refined = q
    for _ in range(_N_ROUNDS):
        refined = _update(refined, rest)
    # Any source with a peaked spectrum is an optimum too, but only this one keeps the rhythm.
    return refined if _rhythm(refined, cycles) > 0.8 * _rhythm(q, cycles) else q


def _variance(y: Array) -> Array:
    """Give the variance at each phase, of a source as (n_cycles, n_phases)."""
    power = np.mean(y**2, axis=0)
    width = max(len(power) // 25, -(-100 // len(y)))
    return np.maximum(uniform_filter1d(power, width, mode="wrap"), 0) + 1e-4 * power.mean() + 1e-300


def _rhythm(q: Array, cycles: Array) -> float:
    """Give how much a mean and a variance that repeat explain, in nats a sample."""
    y = np.tensordot(q, cycles, 1)
    variance = _variance(y - y.mean(0)) * len(y) / (len(y) - 1)
    return float(np.log(np.mean(y**2) + 1e-300) - np.mean(np.log(variance))) / 2


def _most_modulated(rest: Array) -> Array:
    parts = [part.reshape(len(rest), -1) for part in np.array_split(rest, 12, axis=2)]
    covs = np.array([part @ part.T / part.shape[1] for part in parts])
    covs -= covs.mean(0)
    return np.linalg.eigh(np.sum(covs @ covs, axis=0))[1][:, -1]


def _update(q: Array, rest: Array) -> Array:
    y, length = np.tensordot(q, rest, 1), rest.shape[2]
    even = (y / np.sqrt(_variance(y))).ravel()
    correlations = np.array([even[lag:] @ even[: len(even) - lag] for lag in range(_ORDER + 1)])
    if not correlations[0] > 0:
        return q
    correlations[0] *= 1 + 1e-4
    taps = np.r_[1, -solve_toeplitz(correlations[:-1], correlations[1:])]
    innovations = sum(tap * rest[..., _ORDER - k : length - k] for k, tap in enumerate(taps))
    weighted = innovations / np.sqrt(_variance(np.tensordot(q, innovations, 1)))
    weighted = weighted.reshape(len(q), -1)
    cov = weighted @ weighted.T
    # In white data the source's pattern is q itself, and the best filter is the usual beamformer.
    q = np.linalg.solve(cov + 1e-12 * np.trace(cov) * np.eye(len(q)), q)
    return q / np.linalg.norm(q)
