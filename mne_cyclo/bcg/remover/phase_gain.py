"""Giving the EEG the same gain at every phase of the heart.

The stages take more of the EEG where the artifact is strong, and a fixed bias correction restores
only the mean over the cycle. Here the gain is predicted at several levels of the artifact's
envelope, and each broad band is corrected by what it lacks there. See "Cardiac phase" in
docs/methods/bcg-remover.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .bands import N_BROAD_BANDS, broad_band_gain
from .wiener import BroadBand, WienerFilter

#: The levels of the envelope at which the gain is predicted. One artifact peaks at 1, and several
#: may overlap. They are dense where the Wiener gain rises fastest.
ENVELOPE_LEVELS = np.array([0, 0.03, 0.08, 0.17, 0.3, 0.5, 0.75, 1, 1.5, 2.5])
# The next three were chosen on real EEG, so that added artifacts cost at most 0.2 dB more.
#: The bias correction acts on the topographies that have lost, so a multiple of it evens the gain
#: out for every topography. But it also amplifies the artifact that is left. One that restores this
#: share of the EEG follows the loss half way, and a larger one less, ...
_FOLLOWED_SHARE = 0.03
#: ... up to this multiple.
_MAX_MULTIPLE = 4
#: This share of the rest is evened out by scaling all topographies, also those that lost nothing.
_SCALED_SHARE = 0.85
#: No band is scaled by more than this share. Real recordings need under 0.1.
_MAX_SCALING = 0.5


@dataclass(frozen=True)
class PhaseGains:
    """What is added to each broad band at each of the ``ENVELOPE_LEVELS``. Its mean is zero.

    Attributes
    ----------
    of_correction : ndarray, shape (n_broad_bands, n_levels)
        The multiple of the bias correction.
    of_signal : ndarray, shape (n_broad_bands, n_levels)
        The multiple of the filtered signal itself.
    """

    of_correction: Array
    of_signal: Array

    def over_time(self, bands: list[BroadBand]) -> Callable[[Array, Array, Array], None]:
        """Return a function that adds to some spectra, in place, what evens out the gain.

        It also takes those spectra after the Wiener filters, and their bias correction.
        """
        courses = [
            [
                np.interp(band.sharp_envelope, ENVELOPE_LEVELS, gains[band.index]).astype(
                    np.float32
                )
                for gains in (self.of_signal, self.of_correction)
            ]
            for band in bands
        ]

        def add_to(out: Array, filtered: Array, added: Array) -> None:
            for band, (of_signal, of_correction) in zip(bands, courses, strict=True):
                signals = band.demodulate(filtered[:, band.bins]) * of_signal
                signals += band.demodulate(added[:, band.bins]) * of_correction
                out[:, band.bins] += band.modulate(signals)

        return add_to


NO_PHASE_GAINS = PhaseGains(*np.zeros((2, N_BROAD_BANDS, len(ENVELOPE_LEVELS))))


def fit_phase_gains(
    bands: list[BroadBand],
    wiener_filters: list[WienerFilter],
    *,
    earlier_leakage: Array,
    correction: Array,
    eeg_csd: Array,
    weights: Array,
) -> PhaseGains:
    """Return the gains under which an EEG keeps the same share at every level of the envelope.

    Parameters
    ----------
    bands : list of BroadBand
        The broad bands.
    wiener_filters : list of WienerFilter
        Their filters.
    earlier_leakage : ndarray, shape (n_bands, rank, rank)
        The mean leakage of the stages before them, which is taken to follow the envelope.
    correction : ndarray, shape (n_bands, rank, rank)
        The bias correction.
    eeg_csd : ndarray, shape (n_bands, rank, rank)
        The EEG's CSD times the components' inner products in the channels. Its trace is the power.
    weights : ndarray, shape (n_samples,)
        The weight of each sample.
    """
    centres = bands[0].bands.centres
    lost = earlier_leakage @ eeg_csd
    power = np.einsum("fcc->f", eeg_csd).real
    passed = [
        _passed_power(csd, wiener_filters, centres)
        for csd in (eeg_csd, lost, eeg_csd @ correction, lost @ correction)
    ]
    of_correction = []
    of_signal = []
    for band in bands:
        time_shares = _time_at_levels(band.sharp_envelope, band.at_low_rate(weights))
        strength = ENVELOPE_LEVELS / (time_shares @ ENVELOPE_LEVELS + 1e-12)
        in_band = broad_band_gain(centres, band.index)
        shares = in_band @ np.array(passed) / (in_band @ power + 1e-30)
        kept = shares[0] - strength * shares[1]
        restored = np.maximum(shares[2] - strength * shares[3], 1e-9)

        effect = time_shares * restored
        following = 1 / (1 + (effect.sum() / _FOLLOWED_SHARE) ** 2)
        needed = np.clip((time_shares @ kept + effect.sum() - kept) / restored, 0, _MAX_MULTIPLE)
        multiple = 1 + following * (needed - 1) + 1e-9
        multiple *= effect.sum() / (effect @ multiple)
        total = kept + multiple * restored
        scaling = _SCALED_SHARE * (time_shares @ total - total) / np.maximum(kept, 1 - _MAX_SCALING)
        of_correction.append(multiple - 1)
        of_signal.append(np.clip(scaling, -_MAX_SCALING, _MAX_SCALING))
    return PhaseGains(np.array(of_correction), np.array(of_signal))


def _passed_power(csd: Array, wiener_filters: list[WienerFilter], centres: Array) -> Array:
    """Return trace((I - L) csd) for the filters' transfer L, shape (n_bands, n_levels)."""
    passed = np.einsum("fcc->f", csd).real[:, None]
    for index, wiener in enumerate(wiener_filters):
        # Each direction's filter @ csd @ pattern, in all bands by one product.
        products = wiener.filters.T[:, None] * wiener.patterns
        along = (csd.reshape(len(csd), -1) @ products.reshape(csd[0].size, -1)).real
        gains = 1 - 1 / (1 + np.outer(wiener.ratios, ENVELOPE_LEVELS))
        passed = passed - broad_band_gain(centres, index)[:, None] * along @ gains
    return passed


def _time_at_levels(envelope: Array, weights: Array) -> Array:
    """Return each level's share of the time, as linear interpolation between them counts it."""
    n_levels = len(ENVELOPE_LEVELS)
    places = np.interp(envelope, ENVELOPE_LEVELS, np.arange(n_levels))
    below = np.minimum(places.astype(int), n_levels - 2)
    upper = (places - below) * weights
    times = np.bincount(below, weights - upper, n_levels) + np.bincount(below + 1, upper, n_levels)
    return times / times.sum()
