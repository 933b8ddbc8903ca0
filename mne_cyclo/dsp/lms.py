"""The adaptive line enhancer: a filter that predicts a signal from its past."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from .._compile import compiled
from .._typing import Array
from .ssa import autocorrelation
from .stft import stft

_DIED_AWAY = 0.15
_RUNAWAY = 1e4  # times the largest input so far


@compiled
def _adapt(x: Array, weights: Array, delay: int, step: float, floor: float, out: Array) -> None:
    """Fill ``out``. ``x`` starts with the history, and ``weights`` with the oldest tap."""
    n_taps = len(weights)
    for t in range(len(out)):
        past, predicted, energy = x[t : t + n_taps], 0.0, floor
        for tap in range(n_taps):
            predicted += weights[tap] * past[tap]
        if floor:
            for tap in range(n_taps):
                energy += past[tap] * past[tap]
        out[t] = predicted
        change = step * (x[t + n_taps + delay - 1] - predicted) / (energy if floor else 1.0)
        for tap in range(n_taps):
            weights[tap] += change * past[tap]


@dataclass
class Predictor:
    """One channel's filter, which carries on where the last block ended.

    Attributes
    ----------
    weights : ndarray, shape (n_taps,)
        The first is for the sample ``delay`` back.
    delay : int
        In samples.
    step : float
        The step size.
    power : float | None
        The signal's usual power, with which the step is normalised. None is plain LMS.
    sfreq : float
        Sampling rate in Hz, for messages.
    """

    weights: Array
    delay: int
    step: float
    power: float | None
    sfreq: float

    def __post_init__(self) -> None:
        self._taps = self.weights[::-1].astype(float)
        self.weights = self._taps[::-1]
        self._history, self._largest, self._seen = (
            np.zeros(len(self._taps) + self.delay - 1),
            0.0,
            0,
        )

    def __call__(self, x: Array) -> Array:
        """Give the prediction of the next samples, and adapt to them."""
        joined, out = np.concatenate([self._history, x]), np.empty(len(x))
        # Adding the usual energy keeps the pauses from undoing what the sounds have taught.
        floor = 0.0 if self.power is None else max(self.power * len(self._taps), 1e-300)
        _adapt(joined, self._taps, self.delay, self.step, floor, out)
        self._largest = max(self._largest, x.max(initial=0), -x.min(initial=0))
        if not max(out.max(initial=0), -out.min(initial=0)) <= _RUNAWAY * self._largest:
            at = self._seen + np.argmin(np.abs(out) <= _RUNAWAY * self._largest)
            safe = 1.0 if floor else 1 / (len(self._taps) * self._largest**2)
            raise ValueError(
                f"The filter diverged at {at / self.sfreq:.3f} s: step={self.step:g} is too large "
                f"for data of this size. Use algorithm='nlms', or a step below {safe:.1g}."
            )
        self._history, self._seen = joined[len(x) :].copy(), self._seen + len(x)
        return out


def background_delay(x: Array, longest: int) -> int:
    """Give the lag, up to ``longest``, beyond which the background no longer resembles itself.

    The background is what each frequency holds in its quietest quarter, between heart sounds.
    """
    size = 2 * fft.next_fast_len(longest // 2 + 1)
    power = np.abs(stft(x[: 1000 * size], size, size // 2)) ** 2
    likeness = fft.irfft(np.quantile(power, 0.25, axis=0))[: size // 2]
    alike = np.flatnonzero(np.abs(likeness) > _DIED_AWAY * likeness[0])
    return min(int(alike.max(initial=0)) + 1, longest)


def wiener_weights(stretches: list[Array], n_taps: int, delay: int) -> Array:
    """Give the fixed filter that predicts best, to which LMS tends."""
    products = np.sum([autocorrelation(x, n_taps + delay) for x in stretches], axis=0)
    if not products[0]:
        return np.zeros(n_taps)
    products /= products[0]
    return linalg.solve_toeplitz(np.r_[1.001, products[1:n_taps]], products[delay:])
