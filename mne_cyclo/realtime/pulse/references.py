"""Causal regression of the EEG on motion sensors, such as carbon-wire loops.

It is the method of Masterton et al. (2007): a short filter for each pair of sensor and EEG channel,
fitted by least squares over a window that slides.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array

# These values were chosen by judgement.

#: The taps of each filter. It reaches this many samples of the working rate ahead, if it may.
N_TAPS = 7
_MAX_LOOKAHEAD = 2
#: The sensors lose their offset and drift by a first-order high-pass at this frequency in Hz.
_HIGHPASS = 0.1
#: The seconds over which the regression forgets, and between two solutions.
_MEMORY = 60.0
_UPDATE_SECONDS = 1.0
#: The diagonal loading, as a share of each sensor's power.
_LOADING = 1e-4
#: What the sensors explain cannot change with this many times the power of the EEG's largest recent
#: change. It does if a sensor was dead while its filter was learned.
_MAX_EXPLAINED = 4.0


def regression_products(eeg: Array, sensors: Array, weights: Array, lookahead: int) -> Array:
    """Return the mean products of the sensors' taps with themselves, then with the EEG.

    All are first differences of shape (n_times, n_channels), in which the EEG weighs less.
    """
    design = sliding_window_view(sensors, N_TAPS, axis=0).reshape(len(sensors) - N_TAPS + 1, -1)
    targets = eeg[N_TAPS - 1 - lookahead : len(eeg) - lookahead]
    least = sliding_window_view(weights, N_TAPS).min(1)
    return (design.T * least) @ np.hstack([design, targets]) / len(design)


def sensor_lookahead(available: int) -> int:
    """Return the samples of delay that the regression takes of those that are available."""
    return int(np.clip(available // 2, 0, _MAX_LOOKAHEAD))


def solve_regression(products: Array) -> Array:
    """Return the filters, shape (n_sensors * N_TAPS, n_eeg)."""
    gram, cross = np.hsplit(products, [len(products)])
    return np.linalg.solve(gram + np.diag(_LOADING * np.diag(gram) + 1e-30), cross)


def explained_by_sensors(products: Array, sensors: Array, lookahead: int) -> Array:
    """Return what a whole recording of the sensors explains of the EEG, shape (n_times, n_eeg)."""
    padded = np.pad(sensors, ((N_TAPS - 1 - lookahead, lookahead), (0, 0)))
    design = sliding_window_view(padded, N_TAPS, axis=0).reshape(len(sensors), -1)
    return design @ solve_regression(products)


class SensorRegression:
    """Predicts the EEG's artifact from the sensors, ``lookahead`` samples behind the newest."""

    def __init__(self, products: Array, sfreq: float, lookahead: int) -> None:
        n_sensors = len(products) // N_TAPS
        self._products = products.copy()
        self._filters = solve_regression(products)
        self._lookahead = lookahead
        self._decay = 1 - 2 * np.pi * _HIGHPASS / sfreq
        self._levels = np.zeros((N_TAPS, n_sensors))
        self._n_between = round(_UPDATE_SECONDS * sfreq)
        self._pending: list[tuple[Array, Array, float]] = []
        self._peak_power = 0.0

    def step(self, eeg: Array, sensors: Array, is_good: bool) -> Array:
        """Take the next differences, and return what the sensors explain of the EEG."""
        before = self._levels
        self._levels = np.vstack([self._levels[1:], self._decay * self._levels[-1] + sensors])
        self._pending.append((eeg, sensors, float(is_good)))
        if len(self._pending) == self._n_between:
            columns = (np.array(column) for column in zip(*self._pending, strict=True))
            eegs, all_sensors, weights = columns
            products = regression_products(eegs, all_sensors, weights, self._lookahead)
            self._products += (
                _UPDATE_SECONDS / _MEMORY * (products - weights.mean() * self._products)
            )
            self._filters = solve_regression(self._products)
            self._pending = []
        self._peak_power = max(self._decay * self._peak_power, float(eeg @ eeg))
        change = (self._levels - before).T.ravel() @ self._filters
        if change @ change > _MAX_EXPLAINED * self._peak_power:
            self._filters[:] = 0  # until the next solution, which knows the sensor as it now is
        return self._levels.T.ravel() @ self._filters
