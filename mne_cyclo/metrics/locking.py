"""How far the average over beats stands above chance, in any band and at any moment of the cycle.

A QRS complex fills a twentieth of the cycle, and lies where the EEG has little power, so it would
drown in a total. The cycle is therefore cut into cells of time and frequency, and the worst cell is
compared with the worst that chance gives. The measure is this package's own, and
``docs/evaluation.md`` describes it.

For the N beats x_i of a cell, with the mean m and the deviations d_i = x_i - m::

    F  = N |m|^2 / (sum |d_i|^2 / (N - 1))
    F* = the same for the beats s_i d_i, with random signs s_i

The score is the largest F over the cells, divided by the median of the largest F*. Random signs
keep the spectrum, the bursts and the correlations between channels, and destroy only the locking.
"""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._typing import Array
from .bootstrap import NORMAL_QUANTILE, Estimate
from .numerics import TINY

# The cells were chosen by judgement, to hold a QRS complex or one lobe of a pulse artifact.
#: The edges of the bands in Hz, two octaves apart. The last band reaches the Nyquist frequency.
_EDGES = (8.0, 32.0, 128.0)
#: A cell lasts this many seconds, but at least two independent samples of its band.
_CELL_DURATION = 0.03
#: In each band, chance counts as leaving at least this share of a channel's RMS in the average.
#: Otherwise a trace would be scored in a band that is empty, as the lowest is in EMG. By judgement.
_NOISE_FLOOR = 0.01
#: The number of draws of signs. It gives the chance level to about 3%.
_N_DRAWS = 100
#: The signs are always the same, so that the same data always give the same score.
_SEED = 0
#: Keeps the weight of a flat beat finite, relative to the mean power of the beats.
_MIN_BEAT_POWER = 1e-2


class _Sums(NamedTuple):
    """Sums over channels, with the moments of one band or the cells of all as the last axis."""

    #: N |m|^2.
    locked: Array
    #: N |e|^2 and N m . e for each draw, where e is the mean of the s_i d_i.
    by_chance: Array
    crossed: Array
    #: |d_i|^2 for each beat.
    deviations: Array
    #: The variance that the noise floor adds.
    floor: Array


class LockingSums:
    """Sums over channels in each band, to which a few channels are added at a time."""

    def __init__(self, n_beats: int, sfreq: float) -> None:
        rng = np.random.default_rng(_SEED)
        self._signs = rng.choice(np.array([-1, 1], np.float32), (_N_DRAWS, n_beats))
        self._sfreq = sfreq
        self._totals: dict[tuple[int, int], list[Array]] = {}

    def add(self, windows: Array) -> None:
        """Add the beats of some channels, shape (n_channels, n_beats, n_lags)."""
        n_lags = windows.shape[2]
        inner_edges = np.rint(2 * np.array(_EDGES) * n_lags / self._sfreq).astype(int)
        edges = np.unique(np.clip([0, *inner_edges, n_lags], 1, n_lags))
        coefficients, floor = _whitened_spectra(windows, edges)
        for low, high in pairwise(edges):
            # The inverse transform of a band's coefficients is its signal, critically sampled.
            beats = fft.idct(coefficients[..., low:high], norm="ortho")
            sums = _band_sums(beats, floor[..., low:high].mean(2).sum(), self._signs)
            earlier = self._totals.get((low, high), [0.0] * len(sums))
            self._totals[low, high] = [
                a + b.astype(float) for a, b in zip(earlier, sums, strict=True)
            ]

    def ratio(self) -> Estimate:
        """Return the power of the average in the worst cell, as a multiple of chance."""
        n_lags = max(high for _, high in self._totals)
        cells = []
        for (low, high), band in self._totals.items():
            n_moments = high - low
            size = min(max(2, round(_CELL_DURATION * self._sfreq * n_moments / n_lags)), n_moments)
            cells.append([sliding_window_view(values, size, axis=-1).mean(-1) for values in band])
        sums = _Sums(*(np.concatenate(bands, axis=-1) for bands in zip(*cells, strict=True)))
        return _worst_cell(sums, self._signs)


def locking_ratio(blocks: Iterable[Array], n_beats: int, sfreq: float) -> Estimate:
    """Return the power of the average in the worst cell, as a multiple of chance.

    ``blocks`` yields the beats of a few channels at a time, shape (n_channels, n_beats, n_lags).
    """
    sums = LockingSums(n_beats, sfreq)
    for windows in blocks:
        sums.add(windows)
    return sums.ratio()


def _worst_cell(sums: _Sums, signs: Array) -> Estimate:
    n_beats = signs.shape[1]
    scatter = sums.deviations.sum(0)

    def variance(scatter: Array) -> Array:
        return np.maximum(scatter, 0) / (n_beats - 1) + sums.floor + TINY

    ratios = sums.locked / variance(scatter)
    largest_by_chance = (sums.by_chance / variance(scatter - sums.by_chance)).max(1)
    chance = max(float(np.median(largest_by_chance)), 1.0)  # Beats without noise have none.
    value = float(ratios.max() / chance)

    # A wild bootstrap around only that part of the average which is beyond chance. Around all of
    # it, the noise of the worst cell would count as a signal.
    share = np.sqrt(1 - chance / np.maximum(ratios, chance))
    locked = share**2 * sums.locked + 2 * share * sums.crossed + sums.by_chance
    resampled_scatter = scatter + signs @ (sums.deviations - sums.deviations.mean(0))
    resampled = (locked / variance(np.maximum(resampled_scatter, scatter / n_beats))).max(1)
    factor = float(np.exp(NORMAL_QUANTILE * np.std(np.log(resampled + TINY))))
    return Estimate(value, value / factor, value * factor)


def _whitened_spectra(windows: Array, edges: Array) -> tuple[Array, Array]:
    """Return the beats' cosine transforms with unit power, and the floor's share of that power.

    So the mains, a strong rhythm, a noisy channel or a burst cannot hide the rest. No weight
    depends on the sign of a beat, and the chance level therefore stays true.
    """
    coefficients = fft.dct(windows, norm="ortho")
    coefficients[..., 0] = 0
    power = np.mean(coefficients**2, axis=1, keepdims=True)
    widths = np.diff([0, *edges])
    # The medians leave the mains out of the channel's power.
    energy = sum((b - a) * np.median(power[..., a:b], 2, keepdims=True) for a, b in pairwise(edges))
    in_band = windows.shape[1] * _NOISE_FLOOR**2 * np.asarray(energy, np.float32)
    floor = in_band / np.repeat(widths, widths).astype(np.float32)
    total = np.where(floor > 0, power + floor, np.inf)  # A flat channel gets no weight.
    coefficients /= np.sqrt(total)
    beat_power = np.mean(coefficients**2, axis=2, keepdims=True)
    typical = beat_power.mean(1, keepdims=True)
    coefficients /= np.sqrt(beat_power / np.where(typical > 0, typical, 1) + _MIN_BEAT_POWER)
    return coefficients, floor / total


def _band_sums(beats: Array, floor: float, signs: Array) -> _Sums:
    n_beats, n_moments = beats.shape[1:]
    mean = beats.mean(1)
    deviations = beats - mean[:, None]
    flipped = signs @ deviations / n_beats
    return _Sums(
        locked=n_beats * np.sum(mean**2, axis=0),
        by_chance=n_beats * np.einsum("cdt,cdt->dt", flipped, flipped),
        crossed=n_beats * np.einsum("cdt,ct->dt", flipped, mean),
        deviations=np.einsum("cbt,cbt->bt", deviations, deviations),
        floor=np.full(n_moments, floor),
    )
