"""The frequency-domain solver: mixing taps from sources whose variances change with time.

Parting each frequency on its own treats a filter as a gain, which is true only to about 25 dB. So
that is just the start. Taps are fitted to it, the data are filtered by them exactly, and what still
leaks at each frequency corrects the taps.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...dsp.stft import stft
from . import filters, narrowband, taps

_GRID = 8  # the filters are this many windows long
_STEP = 0.8
_REFITS = (1, 3)  # iterations that fit anew, which sheds zeros that a poor start put in
_STUCK = 1.6  # a cost that stalls above this gets up to two more of those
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


@dataclass(frozen=True)
class _Frames:
    """The frames of a signal that lie clear of its joints, three to a window."""

    size: int
    joints: Array

    def __call__(self, x: Array) -> Array:
        spectra = stft(x, self.size, hop := self.size // 3)
        centres = hop * np.arange(spectra.shape[1])
        clear = np.abs(centres[:, None] - self.joints).min(1) >= 0.75 * self.size
        return np.compress(clear, spectra.transpose(0, 2, 1), axis=2)


def solve(parts: list[Array], size: int, lengths: list[int], max_iter: int, tol: float) -> Solution:
    """Find the paths to sensors of unit variance, with the best of some rising lengths.

    ``parts`` are unbroken pieces, (n_channels, n_times), and ``size`` is the window in samples.
    """
    x = np.hstack(parts, dtype=np.float32)
    x += _DITHER * np.random.default_rng(0).standard_normal(x.shape, np.float32)
    frames = _Frames(size, np.cumsum([0] + [part.shape[1] for part in parts]))
    spectra = frames(x)
    mixing, demix, power, links = narrowband.steering(spectra)
    total = np.mean(np.abs(spectra) ** 2, axis=(0, 2), dtype=float)
    best, misfit = _refined(x, frames, mixing, demix, power, total, lengths, max_iter, tol)
    # Taps can follow a start whose sources change places at some frequency, but only by a notch.
    below = (np.cumsum(total) - total) / total.sum()
    links[(below < 0.03) | (below > 0.97) | (np.arange(len(links)) < 3)] = np.inf
    if links.min() < _WEAK_LINK and _unevenness(best) > _NOTCHED:
        low = slice(links.argmin())
        mixing[low], demix[low] = mixing[low, :, ::-1].copy(), demix[low, ::-1].copy()
        power[:, low] = power[::-1, low].copy()
        other, theirs = _refined(x, frames, mixing, demix, power, total, lengths, max_iter, tol)
        if np.log(theirs / misfit) + 0.4 < 2 * (_unevenness(best) - _unevenness(other)):
            return other
    return best


def _unevenness(solution: Solution) -> float:
    """Give how far the paths' mean gain in nepers lies below that of flat ones."""
    gain = np.sum(np.abs(filters.response(solution.mixing, 512)) ** 2, axis=1)
    return float(-np.log(gain + 1e-12).mean(0).sum())


def _refined(
    x: Array,
    frames: _Frames,
    mixing: Array,
    demix: Array,
    power: Array,
    total: Array,
    lengths: list[int],
    max_iter: int,
    tol: float,
) -> tuple[Solution, float]:
    """Go from a start to taps. Also give the leakage that remains where the sound is loud."""
    sizes = np.linalg.norm(mixing, axis=1)
    heard = np.minimum(sizes.T**2, len(x) * total) + 1e-30
    trust, noise = _standing(heard, total, len(x))
    evidence = _first_evidence(
        mixing / sizes[:, None], demix * sizes[:, :, None], power, heard, total
    )
    first = min(lengths, key=lambda length: abs(length - frames.size / 8))
    paths = [taps.fitted(rows, first)[0] for rows in evidence * np.sqrt(trust)[:, :, None, None]]
    costs, converged, refits = list[float](), False, list(_REFITS)
    while len(costs) < max_iter and not converged:
        response = filters.response(np.stack(paths, 1), _GRID * frames.size)
        rows, errors, heard = _leaks(x, frames, response, noise, trust)
        if len(costs) >= _REFITS[0] + 1:  # by now the filters tell a faint source from spill
            trust, noise = _standing(np.minimum(heard, len(x) * total) + 1e-30, total, len(x))
        if len(costs) in refits:
            paths = _refitted(rows, errors, response[::_GRID], lengths)
        else:
            paths = [taps.stepped(*each) for each in zip(paths, rows, _STEP * errors, strict=True)]
        costs.append(float(np.mean(np.abs(errors) ** 2)))
        converged = len(costs) > refits[-1] + 2 and costs[-1] >= (1 - tol) * costs[-2]
        if converged and costs[-1] > _STUCK and len(refits) < 4 and len(costs) + 3 < max_iter:
            converged, refits = False, [*refits, len(costs)]
    misfit = np.sum(np.abs(errors) ** 2, axis=(0, 2)) @ np.sqrt(total) + 1e-300
    return Solution(np.stack(paths, 1), noise, np.array(costs), converged), float(misfit)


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
    weights = 1 / narrowband.local_variances(power)
    own, crossed = np.mean(power * weights, 2), np.mean(power * weights[::-1], 2)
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
    x: Array, frames: _Frames, response: Array, noise: Array, trust: Array
) -> tuple[Array, Array, Array]:
    """Give for each source the rows that should not hear it, and how much of it they do hear.

    Last comes each source's power at the sensors. Each frame counts by how quiet the rest is in
    it, as the likelihood has it.
    """
    n_channels, adjoint = len(x), response.conj().mT
    # This stays smooth where the inverse has a sharp peak.
    blind = [(filters.adjugate(adjoint @ response) @ adjoint)[:, ::-1]]
    if n_channels > 2:
        blind.append(np.eye(n_channels) - response @ filters.inverse(response, 1e-9 + 0 * noise))
    bank = filters.centred(np.concatenate([filters.inverse(response, noise), *blind], axis=1))
    outputs = frames(filters.run(bank, x, bank.shape[2] // 2))
    sources, power, rows, errors = outputs[:2], np.abs(outputs) ** 2, [], []
    weights = 1 / narrowband.local_variances(power[2:4], 3, 3)
    groups = [(blind[0][::_GRID].transpose(1, 0, 2)[:, :, None], outputs[2:4, :, None], weights)]
    if n_channels > 2:
        weights = (n_channels - 2) / narrowband.local_variances(power[4:].sum(0), 3, 3)
        groups.append((blind[1][::_GRID], outputs[4:].transpose(1, 0, 2), weights))
    for filters_, heard, weights in groups:
        precision = np.sum(power[:2] * weights, axis=2, dtype=float) + 1e-30
        leak = (heard @ (sources.conj() * weights)[..., None])[..., 0] / precision[..., None]
        scale = np.sqrt(precision * trust)[..., None]
        rows.append(filters_ * scale[..., None])
        errors.append(leak * scale)
    # What a blind output holds besides the source that it should not hear is the other one.
    spilt = np.abs(outputs[2:4, :, None] @ sources.conj()[..., None])[..., 0, 0] ** 2
    own = (power[2:4].sum(2) - spilt / (power[:2].sum(2) + 1e-30)).clip(0) / power.shape[2]
    gram = (adjoint @ response)[::_GRID]
    gains = np.einsum("fjj->jf", gram).real / (np.linalg.det(gram).real ** 2 + 1e-30)
    return np.concatenate(rows, axis=2), np.concatenate(errors, axis=2), own[::-1] * gains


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
