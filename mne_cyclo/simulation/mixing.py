"""Mixtures of a heart sound and a lung sound that are known apart."""

from typing import Any

import numpy as np
from scipy.signal import oaconvolve

from .._checks import check_number
from .._typing import Array


def mix_sounds(
    heart: Array,
    lung: Array,
    *,
    snr: float = 0.0,
    n_sensors: int = 1,
    n_taps: int = 1,
    random_state: Any = None,
) -> Array:
    """Give what each sensor hears of two recordings, each by a random path of its own.

    Parameters
    ----------
    heart, lung : ndarray, shape (n_times,)
        The sounds, at one rate. The longer is cut.
    snr : float
        The heart's power over the lung's at the first sensor, in dB.
    n_sensors : int
        The number of sensors.
    n_taps : int
        The length of each path's filter, whose taps are Gaussian.
    random_state : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    ndarray, shape (2, n_sensors, n_times)
        The heart's image and the lung's. Their sum is the mixture.
    """
    check_number("snr", snr, -100, 100)
    check_number("n_sensors", n_sensors, 1, 1024, whole=True)
    check_number("n_taps", n_taps, 1, 2**16, whole=True)
    if np.ndim(heart) != 1 or np.ndim(lung) != 1:
        raise ValueError("heart and lung must each be one channel, of shape (n_times,).")
    n_times = min(len(heart), len(lung))
    sources = np.array([heart[:n_times], lung[:n_times]], float)
    if not (np.isfinite(sources).all() and sources.any(1).all()):
        raise ValueError("heart and lung must be finite, and neither may be silent.")
    paths = np.random.default_rng(random_state).normal(size=(2, n_sensors, n_taps))
    images = through(sources, paths)
    sizes = np.sqrt(np.mean(images[:, 0] ** 2, axis=1)) / [1, 10 ** (-snr / 20)]
    return images / sizes[:, None, None]


def through(sources: Array, paths: Array) -> Array:
    """Filter sources, (n_sources, n_times), by paths, (n_sources, n_sensors, n_taps)."""
    return oaconvolve(sources[:, None], paths, axes=2)[..., : sources.shape[1]]
