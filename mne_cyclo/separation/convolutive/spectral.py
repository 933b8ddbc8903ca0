"""The frequency-domain solver: mixing taps from sources whose variances change with time.

Parting each frequency on its own treats a filter as a gain, which is true only to about 25 dB. So
that is just the start. Taps are fitted to it, the data are filtered by them exactly, and what still
leaks at each frequency corrects the taps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._typing import Array
from ...dsp.stft import stft
from . import filters, narrowband, taps

_GRID = 2  # the filters are this many windows long
_STEP = 0.8
_REFITS = (1, 3)  # iterations that fit anew, which sheds zeros that a poor start put in
_STUCK, _NOTCH = 1.6, 0.05  # stalling at a higher cost, or a lower gain, gets two more of those
_COST_OF_A_TAP = 1.5
_PATH_ERROR = 3e-5  # the share of the sound that the taps are taken to miss
_DITHER = 1e-3  # with no noise at all, the solver would chase leaks that nobody can hear
_WEAK_LINK, _NOTCHED = 20.0, 0.2  # a start's votes, and the unevenness of paths, that raise doubt


@dataclass(frozen=True)
class Solution:
    """What a solver finds.

    Attributes
    ----------
    mixing : ndarray, shape (n_channels, 2, n_taps)
        The paths.
    noise : ndarray, shape (2, n_freqs)
        The noise over each source's power, from 0 Hz to half the sampling rate.
    costs : ndarray, shape (n_iterations,)
        The cost at each iteration.
    converged : bool
        Whether it had stopped falling.
    """

    mixing: Array
    noise: Array
    costs: Array
    converged: bool


class _Sensors:
    """The sensors in frames, three to a window, that lie clear of the joints between pieces."""

    def __init__(self, parts: list[Array], size: int) -> None:
        x = np.hstack(parts, dtype=np.float32)
        x += _DITHER * np.random.default_rng(0).standard_normal(x.shape, np.float32)
        joints, hop = np.cumsum([0] + [part.shape[1] for part in parts]), size // 3
        centres = np.arange(0, x.shape[1] + hop, hop)
        self._clear = np.abs(centres[:, None] - joints).min(1) >= 0.75 * size
        self._filtering, self.size, self.count = filters.Filtering(x, _GRID * size), size, len(x)
        self.spectra = self._framed(x)
        self.total = np.mean(np.abs(self.spectra) ** 2, axis=(0, 2), dtype=float)

    def _framed(self, x: Array) -> Array:
        spectra = stft(x, self.size, self.size // 3)
        return np.compress(self._clear, spectra.transpose(0, 2, 1), axis=2)

    def through(self, responses: Array) -> Array:
        """Give the spectra after filters, which are applied exactly."""
        return self._framed(self._filtering(filters.centred(responses), _GRID * self.size // 2))


def solve(parts: list[Array], size: int, lengths: list[int], max_iter: int, tol: float) -> Solution:
    """Find the paths to sensors of unit variance, with the best of some rising lengths.

    ``parts`` are unbroken pieces, (n_channels, n_times), and ``size`` is the window in samples.
    """
    sensors = _Sensors(parts, size)
    mixing, demix, power, links = narrowband.steering(sensors.spectra)
    best, misfit = _refined(sensors, mixing, demix, power, lengths, max_iter, tol)
    # Taps can follow a start whose sources change places at some frequency, but only by a notch.
    below = (np.cumsum(sensors.total) - sensors.total) / sensors.total.sum()
    links[(below < 0.03) | (below > 0.97) | (np.arange(len(links)) < 3)] = np.inf
    if links.min() < _WEAK_LINK and _unevenness(best) > _NOTCHED:
        low = slice(links.argmin())
        mixing[low], demix[low] = mixing[low, :, ::-1].copy(), demix[low, ::-1].copy()
        power[:, low] = power[::-1, low].copy()
        start = sensors, mixing, demix, power, [best.mixing.shape[2]]
        glimpse = _refined(*start, min(max_iter, _REFITS[-1] + 1), tol)[0]
        if _unevenness(glimpse) > _unevenness(best):
            return best
        other, theirs = _refined(*start, max_iter, tol)
        if np.log(theirs / misfit) + 0.4 < 2 * (_unevenness(best) - _unevenness(other)):
            return other
    return best


def _unevenness(solution: Solution) -> float:
    """Give how far the paths' mean gain in nepers lies below that of flat ones."""
    gain = np.sum(np.abs(filters.response(solution.mixing, 512)) ** 2, axis=1)
    return float(-np.log(gain + 1e-12).mean(0).sum())


def _refined(
    sensors: _Sensors,
    mixing: Array,
    demix: Array,
    power: Array,
    lengths: list[int],
    max_iter: int,
    tol: float,
) -> tuple[Solution, float]:
    """Go from a start to taps. Also give the leakage that remains where the sound is loud."""
    sizes, total = np.linalg.norm(mixing, axis=1), sensors.total
    heard = np.minimum(sizes.T**2, sensors.count * total) + 1e-30
    trust, noise = _standing(heard, total, sensors.count)
    evidence = _first_evidence(
        mixing / sizes[:, None], demix * sizes[:, :, None], power, heard, total
    )
    first = min(lengths, key=lambda length: abs(length - sensors.size / 8))
    paths = [taps.fitted(rows, first)[0] for rows in evidence * np.sqrt(trust)[:, :, None, None]]
    costs, converged, refits = list[float](), False, list(_REFITS)
    stalled: tuple[Solution, float] | None = None
    while len(costs) < max_iter and not converged:
        response = filters.response(np.stack(paths, 1), _GRID * sensors.size)
        rows, errors, heard = _leaks(sensors, response, noise, trust)
        if len(costs) >= _REFITS[0] + 1:  # by now the filters tell a faint source from spill
            trust, noise = _standing(
                np.minimum(heard, sensors.count * total) + 1e-30, total, sensors.count
            )
        if len(costs) in refits:
            paths = _refitted(rows, errors, response[::_GRID], lengths)
            lengths = [length for length in lengths if 4 * length >= paths[0].shape[1]]
        else:
            paths = [taps.stepped(*each) for each in zip(paths, rows, _STEP * errors, strict=True)]
        costs.append(float(np.mean(np.abs(errors) ** 2)))
        converged = len(costs) > refits[-1] + 2 and costs[-1] >= (1 - tol) * costs[-2]
        misfit = float(np.sum(np.abs(errors) ** 2, axis=(0, 2)) @ np.sqrt(total) + 1e-300)
        result = Solution(np.stack(paths, 1), noise, np.array(costs), converged), misfit
        is_stuck = converged and (costs[-1] > _STUCK or _has_notch(response, heard, total))
        if is_stuck and len(refits) < 4 and len(costs) + 3 < max_iter:
            stalled, converged, refits = result, False, [*refits, len(costs)]
    return result if converged or stalled is None else stalled  # a new try may not get done


def _has_notch(response: Array, heard: Array, total: Array) -> bool:
    """Tell whether a path all but vanishes at a frequency at which its source is loud."""
    gains = np.sum(np.abs(response[::_GRID].T) ** 2, axis=1)
    return bool(gains[heard > 0.01 * total.max()].min(initial=1) < _NOTCH)


def _standing(heard: Array, total: Array, n_channels: int) -> tuple[Array, Array]:
    """Give how far each frequency can be trusted on a source, and the noise over that source."""
    floor, missed = _noise_floor(total), _PATH_ERROR * total
    trust = (1 - (floor * n_channels + missed) / heard).clip(1e-3) ** 2
    return trust, ((floor + missed) / heard).clip(1e-7, 10)


def _noise_floor(total: Array) -> float:
    """Give the power of the quietest frequency, if that is so quiet as to hold no source."""
    least = max(total[1:-1].min(), 1e-12 * total.mean())
    return float(least * min(1, 0.01 * total.mean() / least) ** 2)


def _first_evidence(mixing: Array, demix: Array, power: Array, heard: Array, total: Array) -> Array:
    """Give each source's rows from the start, with less weight where the other drowns it."""
    (_, n_channels, _), n_frames = mixing.shape, power.shape[2]
    own, crossed = narrowband.weighted_powers(power)
    contrast = crossed * (1 - own.prod(0) / crossed.prod(0)).clip(0.01) * heard / heard[::-1]
    others = demix[:, ::-1].transpose(1, 0, 2)
    gain = np.sum(np.abs(others) ** 2, axis=2)
    clear = 1 / (1 + 0.01 * n_channels * total * gain / heard)
    rows = (others * (clear / np.sqrt(8 / (n_frames * contrast) + gain / 3e3))[..., None])[
        :, :, None
    ]
    if n_channels == 2:
        return rows
    beside = np.eye(n_channels) - mixing @ demix
    return np.concatenate([rows, 30 * clear[..., None, None] * beside], axis=2)


def _leaks(
    sensors: _Sensors, response: Array, noise: Array, trust: Array
) -> tuple[Array, Array, Array]:
    """Give for each source the rows that should not hear it, and how much of it they do hear.

    Last comes each source's power at the sensors. Each frame counts by how quiet the rest is in
    it, as the likelihood has it.
    """
    n_channels, adjoint = sensors.count, response.conj().mT
    gram = adjoint @ response
    own = np.einsum("fjj->jf", gram).real
    determinant = own.prod(0) - np.abs(gram[:, 0, 1]) ** 2
    # Unlike the inverse, these filters are short, and smooth where the sensors hear alike.
    blind = [(filters.adjugate(gram) @ adjoint)[:, ::-1]]
    if n_channels > 2:
        blind.append(determinant[:, None, None] * np.eye(n_channels) - response @ blind[0][:, ::-1])
    outputs = sensors.through(np.concatenate(blind, axis=1))
    # What is blind to one source is the other, which the Wiener gain brings to its size.
    # A bin hears its neighbours too, which fills a narrow notch.
    determinant = np.sqrt(gaussian_filter1d(determinant**2, 0.6 * _GRID, mode="mirror"))
    own, determinant = own[:, ::_GRID], determinant[::_GRID]
    gains = 1 / (determinant + noise * own.prod(0) + 1e-12)
    power, sources = outputs.real**2 + outputs.imag**2, outputs[1::-1].conj()
    weights, rows, errors = 1 / narrowband.local_variances(power[:2], 3), [], []
    groups = [(blind[0][::_GRID].transpose(1, 0, 2)[:, :, None], outputs[:2, :, None], weights)]
    if n_channels > 2:
        weights = (n_channels - 2) / narrowband.local_variances(power[2:].sum(0), 3)
        groups.append((blind[1][::_GRID], outputs[2:].transpose(1, 0, 2), weights))
    for bank, heard, weights in groups:
        precision = np.sum(power[1::-1] * weights, axis=2).astype(float) + 1e-30
        leak = (heard @ (sources * weights)[..., None])[..., 0] / precision[..., None]
        scale = np.sqrt(precision * trust)[..., None]
        rows.append(bank * (scale * gains[..., None])[..., None])
        errors.append(leak * scale)
    totals = power[1::-1].sum(2).astype(float) + 1e-30
    sizes = totals * own / (determinant**2 + 1e-30) / power.shape[2]
    # What the two outputs have in common is the louder source, leaking into the fainter.
    shared = np.abs(outputs[0, :, None] @ sources[0, :, :, None])[:, 0, 0].astype(float) ** 2
    sizes *= (1 - (sizes < sizes[::-1]) * shared / totals.prod(0)).clip(0)
    return np.concatenate(rows, axis=2), np.concatenate(errors, axis=2), sizes


def _refitted(rows: Array, errors: Array, response: Array, lengths: list[int]) -> list[Array]:
    """Fit taps anew, of the length that explains most for its cost."""
    response = response.transpose(2, 0, 1)
    power = np.sum(np.abs(response) ** 2, axis=2)[..., None, None]
    rows = (rows - errors[..., None] * response.conj()[:, :, None] / power) * np.sqrt(power / 8)
    rows /= np.sqrt(1 + np.sum(np.abs(rows) ** 2, axis=3, keepdims=True) / 1e5)
    best, least = [], np.inf
    for length in lengths:
        if (price := 2 * _COST_OF_A_TAP * rows.shape[3] * length) < least:
            paths, misfits = zip(*(taps.fitted(each, length) for each in rows), strict=True)
            if price + sum(misfits) < least:
                best, least = list(paths), price + sum(misfits)
    return best
