"""Simulated epileptiform discharges, which repeat as a pulse artifact does but come from the brain.

The model is this package's own, and every constant was chosen by judgement. Times are in seconds,
and positions are in a head of radius 1.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._checks import check_number, check_option
from .._typing import Array
from .brain import dipole_topographies
from .heart import GaussianWave, samples_between

#: The waves of each kind of discharge, relative to the largest. Each has a dipole of its own.
_WAVES = {
    "spike-wave": (
        GaussianWave(0, 0.011, -1),
        GaussianWave(0.035, 0.016, 0.35),
        GaussianWave(0.16, 0.055, -0.7),
    ),
    "sharp": (GaussianWave(0, 0.028, -1), GaussianWave(0.13, 0.07, 0.45)),
    "triphasic": (
        GaussianWave(-0.07, 0.022, -0.35),
        GaussianWave(0, 0.04, 1),
        GaussianWave(0.15, 0.07, -0.5),
    ),
}
#: The waves of one discharge are computed from this long before its peak to this long after it.
_BEFORE_PEAK = 0.2
_AFTER_PEAK = 0.5
#: The distance of the focus from the centre, and the SD of each wave's dipole about the focus.
_FOCUS_RADIUS = 0.55
_DIPOLE_SCATTER = 0.05
#: The SD of the logarithm of an interval, and that of a discharge's amplitude.
_INTERVAL_SD = 0.05
_AMPLITUDE_SD = 0.1
#: Bursts begin this many seconds apart.
_BURST_CYCLE = 30.0
#: The lowest and the highest rate in Hz.
_RATE_LIMITS = (0.2, 6.0)


@dataclass(frozen=True)
class Discharges:
    """Epileptiform discharges that repeat regularly, for :func:`simulate_scanner_eeg`.

    Parameters
    ----------
    rate : float
        Discharges a second, in Hz.
    kind : "spike-wave" | "sharp" | "triphasic"
        A spike and a slow wave, as in an absence seizure; a sharp wave, as in lateralised periodic
        discharges; or a blunt wave of three phases.
    amplitude : float
        The peak at the electrode where it is largest, in volts.
    share : float
        The share of the time in which they occur. Below 1 they come in a burst every 30 s.

    Examples
    --------
    >>> from mne_cyclo.simulation import Discharges, simulate_scanner_eeg
    >>> absences = Discharges(3, share=0.3)
    >>> simulation = simulate_scanner_eeg(duration=60, n_channels=8, discharges=absences)
    """

    rate: float = 3.0
    _: KW_ONLY
    kind: str = "spike-wave"
    amplitude: float = 150e-6
    share: float = 1.0

    def __post_init__(self) -> None:
        check_number("The rate of discharges, in Hz,", self.rate, *_RATE_LIMITS)
        check_option("kind", self.kind, tuple(_WAVES))
        check_number("The amplitude of discharges, in volts,", self.amplitude, 0)
        check_number("share", self.share, 0, 1)


def discharge_signal(
    rng: np.random.Generator, discharges: Discharges, electrodes: Array, n_times: int, sfreq: float
) -> Array:
    """Return the discharges of one focus in volts, shape (n_channels, n_times)."""
    waves = _WAVES[discharges.kind]
    n_drawn = int(2 * discharges.rate * n_times / sfreq) + 1
    peaks = np.cumsum(rng.lognormal(0, _INTERVAL_SD, n_drawn)) / discharges.rate
    peaks = peaks[(peaks / _BURST_CYCLE + rng.random()) % 1 < discharges.share]
    sources = np.zeros((len(waves), n_times))
    for peak, size in zip(peaks, rng.lognormal(0, _AMPLITUDE_SD, len(peaks)), strict=True):
        samples = samples_between(peak - _BEFORE_PEAK, peak + _AFTER_PEAK, n_times, sfreq)
        lags = samples / sfreq - peak
        for source, (latency, width, amplitude) in zip(sources, waves, strict=True):
            source[samples] += size * amplitude * np.exp(-0.5 * ((lags - latency) / width) ** 2)

    focus = rng.normal(size=3)
    focus[2] = abs(focus[2])
    focus *= _FOCUS_RADIUS / np.linalg.norm(focus)
    positions = focus + _DIPOLE_SCATTER * rng.normal(size=(len(waves), 3))
    topographies = dipole_topographies(electrodes, positions, moments=positions)
    return discharges.amplitude * topographies / np.abs(topographies).max(0) @ sources
