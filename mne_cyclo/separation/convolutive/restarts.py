"""Running the frequency-domain solver, and starting it again if it stalls or is in doubt.

The method is this package's own; see docs/methods/convolutive.md. In a band of steady noise the
two sources can be told apart, but their envelopes do not say which is which. Filters that join
such a band to the wrong source need more taps than the true ones, and so leave some leakage.
"""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from . import filters, spectral
from .iva import NarrowbandModel, local_variances, separate_bins
from .leakage import OVERSAMPLING, SensorSpectra
from .model import Solution
from .taps import fit_taps

# All values below are empirical. benchmarks/convolutive.py measures the result.

#: Further attempts are made if the cost stays above this, where chance gives about 1.
_RESTART_COST = 1.3
#: One has a window that is longer by this factor, if an excerpt holds so many of them.
_LONGER_WINDOW = 1.5
_MIN_WINDOWS = 4

# Attempts in which the filters decide the order of the sources.

#: They are made after a stall, and if the confidence in the order is anywhere below this.
_LOW_CONFIDENCE = 11.0
#: Some start without this many of the lowest bins (190 to 310 Hz), which hold rumble and hum.
_N_STEADY_BINS = (12, 16, 20)
#: This many start from the fitted filters with the sources swapped below some bin.
_N_SWAPS = 3
#: Such edges are tried this many bins apart. The bins within the second value of one are left out,
#: since the filters pass from one source to the other there.
_EDGE_STEP = 2
_EDGE_WIDTH = 3
#: The bins that share a variance in the contrast: few to judge the separation, and many to judge
#: the order too.
_NARROW_BAND = 5
_WIDE_BAND = 21
#: The score of a fit is its order cost, plus these weights times its wide contrast and its length
#: in STFT windows. Longer filters can follow a wrong order.
_CONTRAST_WEIGHT = 15
_LENGTH_WEIGHT = 8
#: An attempt can replace a fit only if its order cost is lower by the first value. It is discarded
#: if its wide contrast is higher by the second.
_MARGIN = 0.3
_CONTRAST_TOLERANCE = 0.05
#: The result is ambiguous if another fit scores within the first value of it, and their images
#: differ by more than the second value times the power of the weaker one.
_RIVAL_MARGIN = 1.0
_RIVAL_DIFFERENCE = 0.5
#: Guards against a determinant, or a power, of zero.
_TINY = 1e-12


def solve(
    excerpts: list[Array], window_length: int, lengths: list[int], max_iter: int, tol: float
) -> Solution:
    """Fit the mixing filters, and choose their number of taps from the ascending ``lengths``.

    ``excerpts`` are unbroken stretches, (n_channels, n_times), of sensors of unit variance.
    ``window_length`` is that of the STFT in samples.
    """
    sensors = SensorSpectra(excerpts, window_length)
    start, confidence = separate_bins(sensors.spectra)
    first, best = spectral.fit_orders(sensors, start, confidence, lengths, max_iter, tol)
    if best.costs[-1] > _RESTART_COST:
        # The first fit may have been right, and have lost only by a notch that all sensors share,
        # which a refit removes. Or its start was wrong in a band that finer bins resolve.
        attempts = [spectral.fit_filters(sensors, start, lengths, max_iter, tol, first.mixing)[0]]
        if longer := _fit_longer_window(excerpts, window_length, lengths, max_iter, tol):
            attempts.append(longer)
        candidates = [best, *(each for each in attempts if each.converged)]
        best = min(candidates, key=lambda each: _contrast(each.mixing, sensors, _NARROW_BAND))
    is_doubtful = confidence[spectral.is_swap_candidate(sensors.mean_power)] < _LOW_CONFIDENCE
    if best.costs[-1] > _RESTART_COST or is_doubtful.any():
        return _reorder(sensors, start, best, lengths, max_iter, tol)
    return best


def _fit_longer_window(
    excerpts: list[Array], window_length: int, lengths: list[int], max_iter: int, tol: float
) -> Solution | None:
    """Return a fit with finer bins, or None if the excerpts are too short for them."""
    longer = round(_LONGER_WINDOW * window_length)
    if max(excerpt.shape[1] for excerpt in excerpts) < _MIN_WINDOWS * longer:
        return None
    finer = SensorSpectra(excerpts, longer)
    _, fit = spectral.fit_orders(finer, *separate_bins(finer.spectra), lengths, max_iter, tol)
    bins = np.linspace(0, longer // 2, window_length // 2 + 1).round().astype(int)
    return replace(fit, noise_ratio=fit.noise_ratio[:, bins])


def _reorder(
    sensors: SensorSpectra,
    start: NarrowbandModel,
    previous: Solution,
    lengths: list[int],
    max_iter: int,
    tol: float,
) -> Solution:
    """Return the best of a previous fit and of fits in which the filters decide the order."""
    starts = [spectral.initial_taps(sensors, start, lengths, n_bins) for n_bins in _N_STEADY_BINS]
    starts += _swapped_taps(sensors, previous, spectral.initial_length(sensors, lengths))
    _, previous_cost = spectral.fit_filters(sensors, start, lengths, 1, tol, previous.mixing)
    previous_contrast = _contrast(previous.mixing, sensors, _WIDE_BAND)
    best, best_score = previous, _score(previous, previous_cost, previous_contrast, sensors)
    scored = [(best, best_score)]
    for taps in starts:
        fit, cost = spectral.fit_filters(sensors, start, lengths, max_iter, tol, taps)
        contrast = _contrast(fit.mixing, sensors, _WIDE_BAND)
        if fit.converged and contrast < previous_contrast + _CONTRAST_TOLERANCE:
            score = _score(fit, cost, contrast, sensors)
            scored.append((fit, score))
            if cost < previous_cost - _MARGIN and score < best_score:
                best, best_score = fit, score
    rivals = (
        fit for fit, score in scored if fit is not best and score < best_score + _RIVAL_MARGIN
    )
    is_ambiguous = any(_difference(best, rival, sensors) > _RIVAL_DIFFERENCE for rival in rivals)
    return replace(best, is_ambiguous=is_ambiguous)


def _score(fit: Solution, order_cost: float, contrast: float, sensors: SensorSpectra) -> float:
    """Return the weighted sum of what a wrong order raises."""
    length = fit.mixing.shape[2] / sensors.window_length
    return order_cost + _CONTRAST_WEIGHT * contrast + _LENGTH_WEIGHT * length


def _difference(fit: Solution, other: Solution, sensors: SensorSpectra) -> float:
    """Return the power by which two fits' images at the first sensor differ, over the weaker's."""
    images, others = (_first_images(each, sensors) for each in (fit, other))
    difference = np.mean(np.abs(images - others[0]) ** 2, axis=(1, 2)).min()
    return float(difference / (np.mean(np.abs(images) ** 2, axis=(1, 2)).min() + _TINY))


def _first_images(fit: Solution, sensors: SensorSpectra) -> Array:
    """Return the STFT of both sources as the first sensor records them."""
    response = filters.frequency_response(fit.mixing, OVERSAMPLING * sensors.window_length)
    inverse = filters.wiener_inverse(response, fit.noise_ratio)
    return sensors.filtered(response[:, 0, :, None] * inverse)


def _swapped_taps(sensors: SensorSpectra, solution: Solution, n_taps: int) -> list[Array]:
    """Swap a solution's sources below each edge in turn, and return the taps that fit best."""
    blocking = spectral.measured_blocking(sensors, solution)
    fits = []
    for edge in np.flatnonzero(spectral.is_swap_candidate(sensors.mean_power)):
        if edge % _EDGE_STEP == 0:
            swapped = np.concatenate([blocking[::-1, :edge], blocking[:, edge:]], axis=1)
            swapped[:, max(0, edge - _EDGE_WIDTH) : edge + _EDGE_WIDTH] = 0
            taps, misfits = zip(*(fit_taps(rows, n_taps) for rows in swapped), strict=True)
            fits.append((sum(misfits), np.stack(taps, 1)))
    return [taps for _, taps in sorted(fits, key=lambda fit: fit[0])[:_N_SWAPS]]


def _contrast(mixing: Array, sensors: SensorSpectra, n_bins: int) -> float:
    """Return the negative log-likelihood of sources of local variance, which IVA minimises.

    Unlike the leakage, it does not depend on a fit's own weights, so it can compare any two fits.
    It is that of the first two sensors, whose mixing is square. Bins count by their amplitude, and
    ``n_bins`` of them share a variance.
    """
    response = filters.frequency_response(mixing[:2], OVERSAMPLING * sensors.window_length)
    demixing = np.pad(filters.adjugate(response), ((0, 0), (0, 0), (0, len(mixing) - 2)))
    variances = local_variances(np.abs(sensors.filtered(demixing)) ** 2, n_bins)
    jacobian = np.abs(np.linalg.det(response[::OVERSAMPLING])) ** 2
    by_bin = np.log(variances).mean(2).sum(0) - np.log(jacobian + _TINY)
    return float(np.average(by_bin, weights=np.sqrt(sensors.mean_power)))
