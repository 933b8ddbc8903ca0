"""What stimulators and other devices that keep a clock add to EEG, and the responses they evoke.

The models are this package's own, and every constant was chosen by judgement. Times are in
seconds, frequencies in Hz and sizes in volts.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from . import amplifier
from .heart import GaussianWave

#: A response is computed until this many of its time constants or SDs have passed, and for this
#: much longer, in which the amplifier's low-pass settles.
_N_DECAYS = 8
_N_WIDTHS = 5
_SETTLING_TIME = 0.1


@dataclass(frozen=True, kw_only=True)
class PulsedDevice:
    """A device that gives brief pulses.

    ``phases`` has the duration and the height of each rectangular phase of a pulse. Each of
    ``tails`` is a damped cosine that follows it, such as the discharge of an electrode: its
    frequency, its time constant, and its recorded peak over the pulse's. ``burst`` has the lags of
    the pulses that come ``rate`` times a second. ``train`` is the time for which they come and
    that of the pause after it, if there are pauses. ``waves`` make up the evoked response.
    """

    rate: float
    amplitude: float
    phases: tuple[tuple[float, float], ...]
    tails: tuple[tuple[float, float, float], ...] = ()
    burst: tuple[float, ...] = (0.0,)
    train: tuple[float, float] | None = None
    waves: tuple[GaussianWave, ...] = ()
    ecg_gain: float = 1.0

    def onsets(self, rate: float, start: float, stop: float) -> Array:
        """Return the time of each pulse."""
        lags = np.arange(0, stop - start, 1 / rate)
        if self.train is not None:
            active, pause = self.train
            within = np.arange(max(round(active * rate), 1)) / rate
            lags = np.add.outer(np.arange(0, stop - start, active + pause), within)
        onsets = start + np.sort(np.add.outer(lags, self.burst), axis=None)
        return onsets[onsets < stop]

    def artifact(self, sfreq: float) -> Array:
        """Return the recorded pulse, with a peak of 1, and each of its tails, on the fine grid."""
        ends = np.cumsum([duration for duration, _ in self.phases])
        longest_decay = max((decay for _, decay, _ in self.tails), default=0)
        times = amplifier.grid_times(ends[-1] + _N_DECAYS * longest_decay + _SETTLING_TIME)
        heights = np.array([*(height for _, height in self.phases), 0])
        sources = [heights[np.searchsorted(ends, times, side="right")]]
        lags = times - ends[-1]
        for freq, decay, _ in self.tails:
            sources.append((lags >= 0) * np.cos(2 * np.pi * freq * lags) * np.exp(-lags / decay))
        recorded = amplifier.anti_alias(np.array(sources), sfreq)
        sizes = np.array([1, *(size for _, _, size in self.tails)])
        return recorded * (sizes / np.abs(recorded).max(1))[:, None]

    def response(self, sfreq: float) -> Array:
        """Return each recorded wave of the evoked response, on the fine grid."""
        end = max(wave.latency + _N_WIDTHS * wave.width for wave in self.waves)
        times = amplifier.grid_times(end + _SETTLING_TIME)
        waves = [
            size * np.exp(-0.5 * ((times - latency) / width) ** 2)
            for latency, width, size in self.waves
        ]
        return amplifier.anti_alias(np.array(waves), sfreq)


@dataclass(frozen=True, kw_only=True)
class SteadyDevice:
    """A device that gives tones: each one's frequency over ``rate``, and its relative size."""

    rate: float
    amplitude: float
    tones: tuple[tuple[float, float], ...]
    ecg_gain: float = 1.0

    def artifact(self, rate: float, lags: Array, sfreq: float) -> Array:
        """Return each recorded tone, at these times since the device was switched on."""
        ratios, sizes = np.transpose(self.tones)
        gains = sizes * amplifier.tone_gains(rate * ratios, sfreq)
        angles = 2 * np.pi * np.outer(rate * ratios, lags) + np.angle(gains)[:, None]
        return np.abs(gains)[:, None] * np.sin(angles)


#: A coil induces one cycle of a damped cosine. The leads then ring, a scalp muscle twitches, and
#: the electrodes discharge slowly.
_TMS_PHASES = ((8e-5, 1.0), (1.6e-4, -0.8), (8e-5, 0.5))
_TMS_TAILS = ((350, 0.002, 0.4), (70, 0.008, 0.05), (0, 0.04, 0.02))
_TMS_WAVES = (
    GaussianWave(0.03, 0.005, 3e-6),
    GaussianWave(0.045, 0.006, -3e-6),
    GaussianWave(0.06, 0.008, 2e-6),
    GaussianWave(0.1, 0.02, -5e-6),
    GaussianWave(0.18, 0.03, 4e-6),
)

DEVICES: dict[str, PulsedDevice | SteadyDevice] = {
    "nerve": PulsedDevice(
        rate=3.1,
        amplitude=1e-3,
        phases=((2e-4, 1.0),),
        tails=((0, 0.003, 0.1),),
        waves=(
            GaussianWave(0.02, 0.002, -2e-6),
            GaussianWave(0.027, 0.004, 2e-6),
            GaussianWave(0.045, 0.008, 3e-6),
            GaussianWave(0.07, 0.012, -3e-6),
        ),
    ),
    "rtms": PulsedDevice(
        rate=10,
        amplitude=5e-3,
        phases=_TMS_PHASES,
        tails=_TMS_TAILS,
        train=(4, 6),
        waves=_TMS_WAVES,
    ),
    "theta-burst": PulsedDevice(
        rate=5,
        amplitude=5e-3,
        phases=_TMS_PHASES,
        tails=_TMS_TAILS,
        burst=(0, 0.02, 0.04),
        train=(2, 8),
        waves=_TMS_WAVES,
    ),
    # A long, weak phase returns the charge of the short one.
    "dbs": PulsedDevice(
        rate=130,
        amplitude=3e-4,
        phases=((8e-5, 1.0), (4e-3, -0.02)),
        waves=(GaussianWave(0.003, 0.0006, 1e-6), GaussianWave(0.022, 0.004, -1e-6)),
    ),
    # The artifact is the field of the headphones. The waves are V, Na, Pa and Nb.
    "clicks": PulsedDevice(
        rate=11.1,
        amplitude=3e-5,
        phases=((1e-4, 1.0),),
        tails=((900, 0.001, 0.3),),
        waves=(
            GaussianWave(0.006, 0.0006, 5e-7),
            GaussianWave(0.018, 0.003, -7e-7),
            GaussianWave(0.03, 0.005, 1e-6),
            GaussianWave(0.042, 0.006, -7e-7),
        ),
    ),
    "tacs": SteadyDevice(
        rate=10, amplitude=5e-3, tones=((1, 1), (2, 0.003), (3, 0.01), (5, 0.002))
    ),
    "pacemaker": PulsedDevice(
        rate=70 / 60, amplitude=1e-4, phases=((5e-4, 1.0),), tails=((0, 0.01, -0.05),), ecg_gain=50
    ),
    "head-coils": SteadyDevice(
        rate=293, amplitude=5e-5, tones=tuple((freq / 293, 1) for freq in (293, 307, 314, 321, 328))
    ),
}
