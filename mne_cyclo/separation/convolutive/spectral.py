"""The frequency-domain solver, which fits FIR mixing filters to sources of time-varying variance.

The method is this package's own; see docs/methods/convolutive.md. Separating each frequency bin on
its own treats a convolution as a product, which holds only to about 25 dB. So that is just the
start (``iva``). FIR filters are fitted to it (``taps``), the data are convolved with their blocking
filters, and the leakage that remains in each bin corrects the taps (``leakage``).
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from . import filters
from .iva import NarrowbandModel, local_variances, separate_bins, weighted_powers
from .leakage import OVERSAMPLING, Leakage, SensorSpectra, measure_leakage
from .model import Solution
from .taps import fit_taps, update_taps

# All values below are empirical. benchmarks/convolutive.py measures the result.

# The iteration.

#: The first fit has the number of taps that is nearest to this share of the STFT window.
_INITIAL_LENGTH_SHARE = 0.125
#: The share of the measured leakage that one step corrects.
_STEP_SIZE = 0.8
#: The iterations, counted from 0, that fit the taps from scratch and choose their number. This
#: removes zeros that a poor start has put into all sensors' filters.
_REFIT_ITERATIONS = (1, 3)
#: The most refits, including those that follow a stall.
_MAX_REFITS = 4
#: The iterations, a refit included, that must pass before convergence is declared.
_SETTLING_ITERATIONS = 3
#: A later refit does not try filters that are more than this many times shorter than the last.
_MAX_SHORTENING = 4
#: The misfit that each further tap must save, as in an information criterion.
_PENALTY_PER_TAP = 1.5
#: A fit has stalled if it converges at a higher cost than this, where chance gives about 1.
_STALLED_COST = 1.6
#: It has also stalled if it has a notch: a power gain below the first value, where the mean is 1,
#: at a bin in which the source has more than the second value times the sensors' peak power.
_NOTCH_GAIN = 0.05
_STRONG_BIN_SHARE = 0.01

# The noise, and the weight of each bin.

#: The share of the sensors' power that the FIR model is assumed to miss (-45 dB).
_MODEL_ERROR = 3e-5
#: The weakest bin counts fully as noise if its power is below this share of the mean.
_NOISE_BIN_SHARE = 0.01
#: The lowest noise floor, as a share of the mean power.
_MIN_NOISE_FLOOR = 1e-12
#: The lowest Wiener gain of a source in a bin. Its square is the bin's weight.
_MIN_WIENER_GAIN = 1e-3
#: The limits of the noise-to-signal ratio.
_NOISE_RATIO_LIMITS = (1e-7, 10)
#: The factor by which the variance of a leakage is assumed to exceed its nominal value, in a fit
#: from scratch. Overlapping frames and neighbouring bins are not independent.
_VARIANCE_INFLATION = 8
#: The highest precision (inverse variance) of a blocking row from IVA, and of one in a refit.
_MAX_INITIAL_PRECISION = 3e3
_MAX_REFIT_PRECISION = 1e5
#: The weight of the rows from IVA that block both sources.
_NULL_SPACE_WEIGHT = 30
#: The share of a bin's power that IVA is assumed to assign to the wrong source (-20 dB).
_IVA_CROSSTALK = 0.01
#: The floor of the measure, from 0 to 1, of how much the sources' envelopes differ.
_MIN_ENVELOPE_DIFFERENCE = 0.01

# Further attempts, with the sources swapped below one frequency.

#: They are made where the confidence in the order is below this, at its lowest first.
_LOW_CONFIDENCE = 20.0
#: The most such attempts.
_MAX_SWAPS = 3
#: The share of the power below that frequency must lie in this range.
_SWAP_POWER_RANGE = (0.03, 0.97)
#: The fewest bins that are swapped.
_MIN_SWAPPED_BINS = 3
#: An attempt wins if the log of its leakage, plus this weight times its unevenness, is lower than
#: that of the first by this margin.
_UNEVENNESS_WEIGHT = 2
_SWAP_MARGIN = 0.3

# Further attempts, from the first fit's taps and with another window.

#: They are made if the cost stays above this, where chance gives about 1.
_RESTART_COST = 1.3
#: One has a window that is longer by this factor, if an excerpt holds so many of them.
_LONGER_WINDOW = 1.5
_MIN_WINDOWS = 4

#: Guard against a gain, a power or a total leakage of zero.
_TINY_GAIN = 1e-12
_TINY_POWER = 1e-30
_TINY_LEAKAGE = 1e-300


def solve(
    excerpts: list[Array], window_length: int, lengths: list[int], max_iter: int, tol: float
) -> Solution:
    """Fit the mixing filters, and choose their number of taps from the ascending ``lengths``.

    ``excerpts`` are unbroken stretches, (n_channels, n_times), of sensors of unit variance.
    ``window_length`` is that of the STFT in samples.
    """
    sensors = SensorSpectra(excerpts, window_length)
    start, confidence = separate_bins(sensors.spectra)
    first, best = _fit_orders(sensors, start, confidence, lengths, max_iter, tol)
    if best.costs[-1] <= _RESTART_COST:
        return best

    # The first fit may have been right, and have lost only by a notch that all sensors share, which
    # a refit removes. Or its start was wrong in a band that finer bins resolve.
    attempts = [_fit_filters(sensors, start, lengths, max_iter, tol, first.mixing)[0]]
    longer = round(_LONGER_WINDOW * window_length)
    if max(excerpt.shape[1] for excerpt in excerpts) >= _MIN_WINDOWS * longer:
        finer = SensorSpectra(excerpts, longer)
        _, other = _fit_orders(finer, *separate_bins(finer.spectra), lengths, max_iter, tol)
        bins = np.linspace(0, longer // 2, window_length // 2 + 1).round().astype(int)
        attempts.append(replace(other, noise_ratio=other.noise_ratio[:, bins]))
    candidates = [best, *(each for each in attempts if each.converged)]
    return min(candidates, key=lambda each: _contrast(each.mixing, sensors))


def _contrast(mixing: Array, sensors: SensorSpectra) -> float:
    """Return the negative log-likelihood of sources of local variance, which IVA minimises.

    Unlike the leakage, it does not depend on a fit's own weights, so it can compare any two fits.
    It is that of the first two sensors, whose mixing is square. Bins count by their amplitude.
    """
    response = filters.frequency_response(mixing[:2], OVERSAMPLING * sensors.window_length)
    demixing = np.pad(filters.adjugate(response), ((0, 0), (0, 0), (0, len(mixing) - 2)))
    variances = local_variances(np.abs(sensors.filtered(demixing)) ** 2)
    jacobian = np.abs(np.linalg.det(response[::OVERSAMPLING])) ** 2
    by_bin = np.log(variances).mean(2).sum(0) - np.log(jacobian + _TINY_GAIN)
    return float(np.average(by_bin, weights=np.sqrt(sensors.mean_power)))


def _fit_orders(
    sensors: SensorSpectra,
    start: NarrowbandModel,
    confidence: Array,
    lengths: list[int],
    max_iter: int,
    tol: float,
) -> tuple[Solution, Solution]:
    """Return the fit from a start, and the best fit among its doubtful orders.

    The start can have the sources swapped below some frequency, as between a heart's sounds and
    its murmur, whose envelopes differ. FIR filters can follow that only with a notch there.
    """
    first, first_cost = _fit_filters(sensors, start, lengths, max_iter, tol)
    best, cost_to_beat = first, first_cost - _SWAP_MARGIN
    for edge in doubtful_edges(confidence, sensors.mean_power):
        start.swap_sources(slice(edge))
        swapped, cost = _fit_filters(sensors, start, lengths, max_iter, tol)
        start.swap_sources(slice(edge))
        if cost < cost_to_beat:
            best, cost_to_beat = swapped, cost
    return first, best


def doubtful_edges(confidence: Array, mean_power: Array) -> Array:
    """Return the bins below which the order of the sources is most in doubt."""
    confidence = np.where(_is_swap_candidate(mean_power), confidence, np.inf)
    edges: list[int] = []
    for edge in np.argsort(confidence)[: np.sum(confidence < _LOW_CONFIDENCE)]:
        if all(abs(edge - other) > 1 for other in edges):  # A neighbour would give the same fit.
            edges.append(edge)
    return np.array(edges[:_MAX_SWAPS], int)


def _order_cost(solution: Solution, leakage: float, mean_power: Array) -> float:
    """Return what a wrong order raises: the log of the leakage, and the filters' unevenness."""
    unevenness = _unevenness(solution, mean_power)
    return float(np.log(leakage + _TINY_LEAKAGE)) + _UNEVENNESS_WEIGHT * unevenness


def _is_swap_candidate(mean_power: Array) -> Array:
    """Return for each bin whether enough of the power lies both below it and above it."""
    share_below = (np.cumsum(mean_power) - mean_power) / mean_power.sum()
    is_candidate = (share_below >= _SWAP_POWER_RANGE[0]) & (share_below <= _SWAP_POWER_RANGE[1])
    is_candidate[:_MIN_SWAPPED_BINS] = False
    return is_candidate


def _unevenness(solution: Solution, mean_power: Array) -> float:
    """Return minus the log of the filters' spectral flatness, summed over the two sources.

    It is 0 for a flat response. Bins count by the sensors' amplitude, since nothing constrains the
    filters where there is no sound.
    """
    response = filters.frequency_response(solution.mixing, 2 * (len(mean_power) - 1))
    gain = np.sum(np.abs(response) ** 2, axis=1) + _TINY_GAIN
    weights = np.sqrt(mean_power) / np.sqrt(mean_power).sum()
    return float(np.sum(np.log(weights @ gain) - weights @ np.log(gain)))


def _fit_filters(
    sensors: SensorSpectra,
    start: NarrowbandModel,
    lengths: list[int],
    max_iter: int,
    tol: float,
    mixing: Array | None = None,
) -> tuple[Solution, float]:
    """Iterate from a start, or from the taps ``mixing``. Return the solution and its order cost."""
    norms = np.linalg.norm(start.mixing, axis=1)
    source_power = _limit_power(norms.T**2, sensors)
    reliability, noise_ratio = _reliability_and_noise(source_power, sensors)
    if mixing is None:
        blocking = _initial_blocking(start, norms, source_power, sensors.mean_power)
        blocking = blocking * np.sqrt(reliability)[:, :, None, None]
        n_taps = min(lengths, key=lambda n: abs(n - _INITIAL_LENGTH_SHARE * sensors.window_length))
        taps = [fit_taps(rows, n_taps)[0] for rows in blocking]
    else:
        taps = list(mixing.swapaxes(0, 1))

    costs: list[float] = []
    refit_iterations = list(_REFIT_ITERATIONS)
    stalled_result = None
    for iteration in range(max_iter):
        n_fft = OVERSAMPLING * sensors.window_length
        response = filters.frequency_response(np.stack(taps, 1), n_fft)
        leakage = measure_leakage(sensors, response, noise_ratio, reliability)
        # After the first refit, the filters can tell a weak source from crosstalk.
        if iteration > _REFIT_ITERATIONS[0]:
            source_power = _limit_power(leakage.source_power, sensors)
            reliability, noise_ratio = _reliability_and_noise(source_power, sensors)
        if iteration in refit_iterations:
            taps = _refit_taps(leakage, response[::OVERSAMPLING], lengths)
            lengths = [n for n in lengths if _MAX_SHORTENING * n >= taps[0].shape[1]]
        else:
            changes = _STEP_SIZE * leakage.scores
            taps = [update_taps(taps[j], leakage.blocking[j], changes[j]) for j in range(2)]

        squared_scores = np.abs(leakage.scores) ** 2
        costs.append(float(np.mean(squared_scores)))
        has_settled = len(costs) >= refit_iterations[-1] + _SETTLING_ITERATIONS
        converged = has_settled and costs[-1] >= (1 - tol) * costs[-2]
        weighted_leakage = np.sum(squared_scores, axis=(0, 2)) @ np.sqrt(sensors.mean_power)
        solution = Solution(np.stack(taps, 1), noise_ratio, np.array(costs), converged)
        result = solution, _order_cost(solution, weighted_leakage, sensors.mean_power)
        if converged:
            has_stalled = costs[-1] > _STALLED_COST or _has_notch(response, leakage, sensors)
            has_time = len(costs) + _SETTLING_ITERATIONS < max_iter
            if not (has_stalled and has_time and len(refit_iterations) < _MAX_REFITS):
                return result
            stalled_result = result
            refit_iterations.append(iteration + 1)
    # A fit that converged, though it stalled, is better than a later attempt that did not finish.
    return result if stalled_result is None else stalled_result


def _has_notch(response: Array, leakage: Leakage, sensors: SensorSpectra) -> bool:
    """Return whether a source's filters nearly vanish in a bin in which that source is strong."""
    gains = np.sum(np.abs(response[::OVERSAMPLING].T) ** 2, axis=1)
    is_strong = leakage.source_power > _STRONG_BIN_SHARE * sensors.mean_power.max()
    return bool(gains[is_strong].min(initial=1) < _NOTCH_GAIN)


def _limit_power(source_power: Array, sensors: SensorSpectra) -> Array:
    """Keep the power of each source above zero, and within that of all sensors together."""
    return np.minimum(source_power, sensors.n_channels * sensors.mean_power) + _TINY_POWER


def _reliability_and_noise(source_power: Array, sensors: SensorSpectra) -> tuple[Array, Array]:
    """Return each bin's weight and noise-to-signal ratio for each source, both (2, n_freqs)."""
    noise_floor = _noise_floor(sensors.mean_power)
    model_error = _MODEL_ERROR * sensors.mean_power
    wiener_gain = 1 - (noise_floor * sensors.n_channels + model_error) / source_power
    noise_ratio = (noise_floor + model_error) / source_power
    return wiener_gain.clip(_MIN_WIENER_GAIN) ** 2, noise_ratio.clip(*_NOISE_RATIO_LIMITS)


def _noise_floor(mean_power: Array) -> float:
    """Return the power of the weakest bin, reduced if that is strong enough to hold a source."""
    weakest = max(mean_power[1:-1].min(), _MIN_NOISE_FLOOR * mean_power.mean())
    return float(weakest * min(1, _NOISE_BIN_SHARE * mean_power.mean() / weakest) ** 2)


def _initial_blocking(
    start: NarrowbandModel, norms: Array, source_power: Array, mean_power: Array
) -> Array:
    """Return the blocking matrices that IVA implies, shape (2, n_freqs, n_rows, n_channels).

    The demixing row of one source blocks the other. It is more precise if there are more frames,
    if the two envelopes differ more, and if the blocked source is the stronger.
    """
    n_channels = start.mixing.shape[1]
    n_frames = start.power.shape[2]
    mixing = start.mixing / norms[:, None]
    demixing = start.demixing * norms[:, :, None]
    own, crossed = weighted_powers(start.power)
    envelope_difference = (1 - own.prod(0) / crossed.prod(0)).clip(_MIN_ENVELOPE_DIFFERENCE)
    information = crossed * envelope_difference * source_power / source_power[::-1]
    rows = demixing[:, ::-1].transpose(1, 0, 2)
    row_gain = np.sum(np.abs(rows) ** 2, axis=2)
    variance = _VARIANCE_INFLATION / (n_frames * information) + row_gain / _MAX_INITIAL_PRECISION
    # A bin counts for less where crosstalk from the other source could mask this one.
    weight = 1 / (1 + _IVA_CROSSTALK * n_channels * mean_power * row_gain / source_power)
    block_one = (rows * (weight / np.sqrt(variance))[..., None])[:, :, None]
    if n_channels == 2:
        return block_one
    null_projector = np.eye(n_channels) - mixing @ demixing
    block_both = _NULL_SPACE_WEIGHT * weight[..., None, None] * null_projector
    return np.concatenate([block_one, block_both], axis=2)


def _refit_taps(leakage: Leakage, response: Array, lengths: list[int]) -> list[Array]:
    """Fit the taps of both sources from scratch, at the length with the least penalised misfit."""
    response = response.transpose(2, 0, 1)
    gain = np.sum(np.abs(response) ** 2, axis=2)[..., None, None]
    # Subtract the measured leakage from the rows, so that they block the true response.
    blocking = leakage.blocking - leakage.scores[..., None] * response.conj()[:, :, None] / gain
    blocking = blocking * np.sqrt(gain / _VARIANCE_INFLATION)
    precision = np.sum(np.abs(blocking) ** 2, axis=3, keepdims=True)
    blocking /= np.sqrt(1 + precision / _MAX_REFIT_PRECISION)
    n_filters = 2 * blocking.shape[3]
    best_taps = []
    best_cost = np.inf
    for n_taps in lengths:
        penalty = _PENALTY_PER_TAP * n_filters * n_taps
        if penalty >= best_cost:
            break
        taps, misfits = zip(*(fit_taps(rows, n_taps) for rows in blocking), strict=True)
        cost = penalty + sum(misfits)
        if cost < best_cost:
            best_taps = list(taps)
            best_cost = cost
    return best_taps
