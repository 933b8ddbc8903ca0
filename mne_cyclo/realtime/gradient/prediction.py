"""Predicting the gradient artifact from a tabulated template, and judging the prediction.

The table is read at the phase that a clock gives. The gains of its principal waveforms are measured
far above the EEG's band, and follow the head.
"""

import numpy as np

from ..._compile import compiled
from ..._typing import Array
from ...dsp.filtering import block_means
from .history import History
from .lock import Votes
from .template import VolumeMean, interpolate

# These values were chosen by judgement, and checked on simulated scans and on the FMRIB recording.

#: A hop is loud if its differences have this many times their power without scanning.
_LOUD = 100.0
#: The template fits if it leaves less than the first share of its energy, and fails if it leaves
#: more than the second.
_GOOD_FIT = 0.1
_BAD_FIT = 0.5
#: In a quiet moment of the sequence, it fails only if this share of the usual energy is left.
_NEGLIGIBLE_MISFIT = 0.02
#: The memory of the waveforms' gains in seconds, and the prior SD of each.
GAIN_MEMORY = 0.3
_GAIN_SD = 0.02
#: The gains are fitted to differences that have passed this band-pass. It leaves almost no EEG, and
#: little from near the Nyquist frequency, where the template cannot be interpolated.
_BAND_PASS = np.convolve([1, -1], np.poly(-np.ones(6)) / 2**5).astype(np.float32)
#: It needs this many earlier samples.
_N_EARLIER = len(_BAND_PASS)
#: What a template leaves is measured after this low-pass, which takes out most of what is aliased.
#: It is much if it has this many times the power without scanning, plus this share of the
#: template's. Simulated scans leave up to 6 times while the head moves, and the real one a share of
#: 7e-5. The template of the opposite phase encoding leaves 70 times and 3e-3, or more.
_LOW_PASS = (np.poly(-np.ones(6)) / 2**6).astype(np.float32)
_MUCH_LEFT = 30.0
_MUCH_LEFT_SHARE = 5e-4


class Predictor:
    """The ``table`` of some ``volumes``, with its clock and the regression of its gains.

    Attributes
    ----------
    onset, period : float
        The start of some volume, and the repetition time, in samples.
    n_volumes : int
        The volumes that the table was learned from.
    """

    def __init__(self, table: Array, volumes: VolumeMean, sfreq: float) -> None:
        self._table = table
        self._sfreq = sfreq
        self.onset = volumes.onset
        self.period = volumes.period
        self.n_volumes = volumes.count
        powers = np.einsum("pc,pc->c", volumes.mean, volumes.mean) / len(volumes.mean)
        self._floors = _NEGLIGIBLE_MISFIT * powers
        self._residue_limits = _MUCH_LEFT + _MUCH_LEFT_SHARE * powers
        n_waveforms = table.shape[1] - len(powers)
        # The quiet differences have a variance of 1, before the band-pass.
        self._prior = np.eye(n_waveforms) * np.sum(_BAND_PASS**2) / _GAIN_SD**2
        self._products = np.zeros((n_waveforms, table.shape[1]))

    def set_clock(self, onset: float) -> None:
        """Have a volume start at ``onset``, and forget the gains of the old timing."""
        self.onset = onset
        self._products[:] = 0

    def predict(self, start: int, stop: int) -> Array:
        """Read the table for some samples, and for the few before them that the band-pass needs."""
        samples = np.arange(start - _N_EARLIER, stop)
        return interpolate(self._table, (samples - self.onset) * (len(self._table) / self.period))

    def vote(self, history: History, start: int, predicted: Array) -> Votes:
        """Compare the samples from ``start`` on with their prediction."""
        is_good = history.is_good_from(start - _N_EARLIER)
        return Votes(*_votes(history.ring, start, predicted, is_good, self._floors))

    def fit_gains(self, history: History, start: int, predicted: Array) -> None:
        """Add the samples from ``start`` on to the regression, which forgets older ones."""
        self._products *= np.exp(-(history.now - start) / (GAIN_MEMORY * self._sfreq))
        is_good = history.is_good_from(start - _N_EARLIER)
        _accumulate(self._products, history.ring, start, predicted, is_good)

    def artifact(self, history: History, start: int, predicted: Array) -> tuple[Array, bool]:
        """Return each channel's artifact in the history's units, and whether it leaves much.

        The artifact is hundreds of times the EEG, so a template that fits may still leave much, as
        when a scan is repeated with the opposite phase encoding.
        """
        artifact = _artifact(self._products, predicted, self._prior)
        is_good = history.is_good_from(start - _N_EARLIER)
        leaves_much = _leaves_much(history.ring, start, artifact, is_good, self._residue_limits)
        return artifact[_N_EARLIER:], leaves_much


def is_followable(volumes: VolumeMean, hop: int) -> bool:
    """Tell whether a template is loud in some hop, without which the lock never takes hold."""
    is_loud = block_means(volumes.mean.T**2, hop) > _LOUD
    return bool(np.any(is_loud.mean(0) > 0.5))


def vote_without_template(history: History, start: int) -> Votes:
    """Judge the samples from ``start`` on while no sequence is known."""
    nothing = np.zeros((history.now - start + _N_EARLIER, history.ring.shape[1]), np.float32)
    is_good = history.is_good_from(start - _N_EARLIER)
    return Votes(*_votes(history.ring, start, nothing, is_good, nothing[0]))


@compiled
def _votes(
    ring: Array, start: int, predicted: Array, is_good: Array, floors: Array
) -> tuple[bool, ...]:
    """Return whether in most channels the data are loud, the template is, it fits, and it fails."""
    n_times = len(predicted) - _N_EARLIER
    seen, expected, left = np.zeros((3, ring.shape[1]), np.float32)
    for t in range(n_times):
        row = ring[(start + t) % len(ring)]
        for c in range(len(row)):
            step = predicted[t + _N_EARLIER, c] - predicted[t + _N_EARLIER - 1, c]
            seen[c] += row[c] ** 2
            expected[c] += step**2
            left[c] += (row[c] - step) ** 2
    limit = _LOUD * n_times
    half = is_good.sum() / 2
    return (
        np.sum(is_good & (seen > limit)) > half,
        np.sum(is_good & (expected > limit)) > half,
        np.sum(is_good & (left < _GOOD_FIT * expected)) > half,
        np.sum(is_good & (left > np.maximum(_BAD_FIT * expected, limit) + n_times * floors)) > half,
    )


@compiled
def _leaves_much(ring: Array, start: int, artifact: Array, is_good: Array, limits: Array) -> bool:
    """Return whether most channels' low-passed differences are large without the artifact."""
    steps = artifact[1:] - artifact[:-1]
    for t in range(len(steps)):
        steps[t] -= ring[(start + t + 1 - _N_EARLIER) % len(ring)]
    n_times = len(artifact) - _N_EARLIER
    left = np.zeros(ring.shape[1])
    for t in range(n_times):
        for c in range(len(left)):
            value = 0.0
            for lag in range(len(_LOW_PASS)):
                value += _LOW_PASS[lag] * steps[t + _N_EARLIER - 1 - lag, c]
            left[c] += value**2
    return bool(np.sum(is_good & (left > limits * n_times)) > is_good.sum() / 2)


@compiled
def _accumulate(products: Array, ring: Array, start: int, predicted: Array, is_good: Array) -> None:
    """Add the band-passed waveforms' products with the residuals, then with themselves."""
    n_channels = ring.shape[1]
    n_times = len(predicted) - _N_EARLIER
    steps = predicted[1:] - predicted[:-1]
    for t in range(len(steps)):
        row = ring[(start + t + 1 - _N_EARLIER) % len(ring)]
        for c in range(n_channels):
            steps[t, c] = row[c] - steps[t, c] if is_good[c] else 0
    values = np.empty(predicted.shape[1], np.float32)
    for t in range(n_times):
        values[:] = 0
        for lag in range(len(_BAND_PASS)):
            step = steps[t + _N_EARLIER - 1 - lag]
            for c in range(len(values)):
                values[c] += _BAND_PASS[lag] * step[c]
        for k in range(len(products)):
            for c in range(len(values)):
                products[k, c] += values[n_channels + k] * values[c]


@compiled
def _artifact(products: Array, predicted: Array, prior: Array) -> Array:
    """Return the template plus its waveforms times their gains."""
    n_channels = products.shape[1] - len(products)
    gains = np.linalg.inv(products[:, n_channels:] + prior) @ products[:, :n_channels].copy()
    return predicted[:, :n_channels] + predicted[:, n_channels:].astype(np.float64) @ gains
