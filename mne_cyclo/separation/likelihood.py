"""Maximum-likelihood refinement of the spatial filter of a periodic source.

The method is this package's own; see docs/methods/extraction.md. The source is modelled as a
periodic mean plus autoregressive (AR) noise with a periodic variance. Interference is easiest to
estimate at the phases and frequencies where the source is weak, which lagged covariances ignore.

Here ``q`` is a filter of unit length for whitened data. ``cycles`` holds the time-warped data, of
shape (n_channels, n_cycles, n_phases), and ``residuals`` the same without the mean cycle.
"""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d

from .._typing import Array

# All values below are empirical. benchmarks/periodic.py measures the result.

#: The order of the AR model.
_AR_ORDER = 8
#: The number of alternations between the source model and the filter.
_N_ITERATIONS = 6
#: With fewer cycles, or fewer samples in a cycle, the filter is not refined.
_MIN_CYCLES = 4
_MIN_CYCLE_LENGTH = 3 * _AR_ORDER
#: To save time, cycles are skipped for as long as this many cycles and samples remain.
_ENOUGH_CYCLES = 20
_ENOUGH_SAMPLES = 2**16
#: The number of phase bins in the search for the direction whose variance is most periodic.
_N_PHASE_BINS = 12
#: So many such directions are tried as the start, since two loud bursts may share a phase.
_N_DIRECTIONS = 3
#: The refined filter is kept only if it retains this share of the start's periodicity.
_MIN_RETAINED_PERIODICITY = 0.8
#: The variance is smoothed over one part in this many of the cycle, and over this many samples of
#: all cycles together at least.
_VARIANCE_RESOLUTION = 25
_MIN_VARIANCE_SAMPLES = 100
#: The floor of the variance, as a share of its mean. It limits the weight of silent phases.
_VARIANCE_FLOOR = 1e-4
#: The diagonal loading of the Yule-Walker equations, as a share of the power.
_AR_LOADING = 1e-4
#: The diagonal loading of the beamformer's covariance, as a share of its trace.
_COVARIANCE_LOADING = 1e-12
#: Guards against division by zero, and the logarithm of zero.
_TINY = 1e-300


def refine_filter(warped_trains: list[Array], q: Array) -> Array:
    """Return an improved filter, given the warped cycles of each unbroken train of beats."""
    cycles = np.concatenate(warped_trains, axis=1)
    n_channels, n_cycles, n_phases = cycles.shape
    if n_channels < 2 or n_cycles < _MIN_CYCLES or n_phases < _MIN_CYCLE_LENGTH:
        return q
    stride = max(1, min(n_cycles // _ENOUGH_CYCLES, n_cycles * n_phases // _ENOUGH_SAMPLES))
    residuals = cycles[:, ::stride] - cycles.mean(1, keepdims=True)
    # The waveform of a sound need not repeat. Lagged covariances then give a poor start, and the
    # periodic variance a better one.
    q = max([q, *_modulated_directions(residuals)], key=lambda own: _periodicity(own, cycles))
    refined = q
    for _ in range(_N_ITERATIONS):
        refined = _update_filter(refined, residuals)
    # Any source with a peaked spectrum is also a local optimum, but it would not follow the beats.
    if _periodicity(refined, cycles) > _MIN_RETAINED_PERIODICITY * _periodicity(q, cycles):
        return refined
    return q


def _variance_by_phase(y: Array) -> Array:
    """Return the smoothed variance at each phase of a zero-mean signal, (n_cycles, n_phases)."""
    n_cycles, n_phases = y.shape
    power = np.mean(y**2, axis=0)
    width = max(n_phases // _VARIANCE_RESOLUTION, int(np.ceil(_MIN_VARIANCE_SAMPLES / n_cycles)))
    smoothed = np.maximum(uniform_filter1d(power, width, mode="wrap"), 0)
    return smoothed + _VARIANCE_FLOOR * power.mean() + _TINY


def _periodicity(q: Array, cycles: Array) -> float:
    """Return the Gaussian log-likelihood that a periodic mean and variance gain, in nats a sample.

    The reference is stationary white noise of the same power. A few loud breaths would make the
    variance seem periodic too. So each cycle is scaled to unit power, and the variance's gain
    counts as far as the odd and the even cycles agree on its course.
    """
    y = np.tensordot(q, cycles, 1)
    y /= np.sqrt(np.mean(y**2, axis=1, keepdims=True) + _TINY)
    residuals = y - y.mean(0)
    variance = _variance_by_phase(residuals) * len(y) / (len(y) - 1)
    courses = np.log([_variance_by_phase(residuals[::2]), _variance_by_phase(residuals[1::2])])
    odd, even = courses - courses.mean(1, keepdims=True)
    agreement = max(odd @ even, 0) / (np.linalg.norm(odd) * np.linalg.norm(even) + _TINY)
    of_mean = np.log(np.mean(y**2) + _TINY) - np.log(variance.mean())
    of_variance = np.log(variance.mean()) - np.log(variance).mean()
    return float(of_mean + agreement * of_variance) / 2


def _modulated_directions(residuals: Array) -> Array:
    """Return the directions whose variance changes most with phase, in odd and even cycles."""
    shared = np.sum(_modulation(residuals[:, ::2]) @ _modulation(residuals[:, 1::2]), axis=0)
    return np.linalg.eigh(shared + shared.T)[1].T[-_N_DIRECTIONS:]


def _modulation(residuals: Array) -> Array:
    """Return the covariance in each bin of phase, less their mean."""
    bins = np.array_split(residuals, _N_PHASE_BINS, axis=2)
    samples_by_bin = [phase_bin.reshape(len(residuals), -1) for phase_bin in bins]
    covs = np.array([samples @ samples.T / samples.shape[1] for samples in samples_by_bin])
    return covs - covs.mean(0)


def _update_filter(q: Array, residuals: Array) -> Array:
    """Fit the source model to the output of ``q``, and return the best filter for that model."""
    n_phases = residuals.shape[2]
    y = np.tensordot(q, residuals, 1)
    normalized = (y / np.sqrt(_variance_by_phase(y))).ravel()
    autocorrelation = np.array(
        [normalized[lag:] @ normalized[: len(normalized) - lag] for lag in range(_AR_ORDER + 1)]
    )
    if not autocorrelation[0] > 0:
        return q
    autocorrelation[0] *= 1 + _AR_LOADING
    prediction_error_filter = np.r_[1, -solve_toeplitz(autocorrelation[:-1], autocorrelation[1:])]
    innovations = sum(
        tap * residuals[..., _AR_ORDER - lag : n_phases - lag]
        for lag, tap in enumerate(prediction_error_filter)
    )
    weighted = innovations / np.sqrt(_variance_by_phase(np.tensordot(q, innovations, 1)))
    weighted = weighted.reshape(len(q), -1)
    cov = weighted @ weighted.T
    # The minimum-variance beamformer is C^-1 a. In whitened data the source's pattern a equals q.
    q = np.linalg.solve(cov + _COVARIANCE_LOADING * np.trace(cov) * np.eye(len(q)), q)
    return q / np.linalg.norm(q)
