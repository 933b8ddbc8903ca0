"""The gradients and radio-frequency (RF) pulses that a simulated echo-planar sequence plays.

The sequences are this package's own models, and every constant was chosen by judgement. Times are
in seconds. A pair is a uniform range unless its comment says otherwise. Each method returns four
rows on the amplifier's fine grid: the gradients on the read, phase and slice axes, in units of the
readout's plateau, and the RF pulses as the amplifier rectifies them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._typing import Array

SEQUENCES = ("epi", "prepulse", "asl", "multi-echo", "alternating")
READ, PHASE, SLICE, RF = range(4)
N_AXES = 3
#: The readouts after one excitation of a multi-echo sequence.
N_READOUTS = 3
#: A prepulse begins this long before its volume.
PREPULSE_DURATION = 0.03
#: The shortest and the longest time before a volume that arterial spin labelling (ASL) takes up.
LABELLING_DURATIONS = (0.05, 4.0)

#: The start and the end of each event, as fractions of the slice's duration.
_FAT_SATURATION = (0.0, 0.07)
_FAT_SPOILER = (0.08, 0.13)
_SLICE_SELECTION = (0.15, 0.21)
_REPHASING = (0.21, 0.24)
_READOUT = (0.27, 0.88)
_END_SPOILER = (0.9, 0.96)
#: The time in which a gradient rises to its plateau, and that from one echo to the next.
_RAMP_TIMES = (1.5e-4, 2.4e-4)
_ECHO_SPACINGS = (5e-4, 8e-4)
#: The plateaus of the other gradients, relative to that of the readout.
_SPOILER_STRENGTHS = (0.6, 1.2)
_SELECTION_STRENGTHS = (0.5, 0.9)
_PREPHASING_STRENGTH = 0.5
_BLIP_STRENGTH = 0.15

#: The excitation's envelope is a sinc with this many zeros on each side. That of the fat saturation
#: is a Hann window of this relative height.
_SINC_ZEROS = 2
_FAT_SATURATION_HEIGHT = 0.4

#: The start and the end of an inversion pulse and of the crusher gradient after it, as fractions of
#: their joint duration, and the pulse's height over that of the excitation.
_INVERSION = (0.0, 0.55)
_CRUSHER = (0.6, 0.9)
_INVERSION_HEIGHT = 2.0
#: The start and the end of the labelling, and the starts of the two inversions that suppress the
#: background after it, as fractions of the time before the volume. Each inversion takes this long.
_LABELLING = (0.05, 0.55)
_SUPPRESSIONS = (0.6, 0.8)
_SUPPRESSION_DURATION = 0.01
#: The time from one labelling pulse to the next, in echo spacings, and the pulse's relative height.
_LABEL_SPACING = 2.3
_LABEL_HEIGHT = 0.5
#: A labelling pulse's gradient is rewound by this share, which leaves the mean that labels blood.
_LABEL_REWINDING = 0.8


@dataclass(frozen=True)
class Protocol:
    """The details in which one scanner's sequence differs from another's."""

    ramp: float
    echo_spacing: float
    fat_spoiler: Array
    end_spoiler: Array
    selection_strength: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """Return a random protocol. Each spoiler has a strength on each axis."""
        return cls(
            ramp=rng.uniform(*_RAMP_TIMES),
            echo_spacing=rng.uniform(*_ECHO_SPACINGS),
            fat_spoiler=rng.uniform(*_SPOILER_STRENGTHS, (N_AXES, 1)),
            end_spoiler=rng.uniform(*_SPOILER_STRENGTHS, (N_AXES, 1)),
            selection_strength=rng.uniform(*_SELECTION_STRENGTHS),
        )

    def slice(self, times: Array, duration: float, direction: int = 1) -> Array:
        """Return one slice. ``direction`` is that of the phase encoding, 1 or -1."""
        played = self._excitation(times, duration)
        played[:N_AXES] += self.end_spoiler * self._lobe(times, _END_SPOILER, duration)
        self._add_readout(played, times, duration, direction)
        return played

    def multi_echo_slice(self, times: Array, duration: float) -> Array:
        """Return one excitation and several evenly spaced readouts, the last with the spoiler."""
        part = duration / N_READOUTS
        played = self._excitation(times, part)
        for index in range(N_READOUTS):
            self._add_readout(played, times - index * part, part, direction=1)
        last = times - (duration - part)
        played[:N_AXES] += self.end_spoiler * self._lobe(last, _END_SPOILER, part)
        return played

    def inversion(self, times: Array, duration: float) -> Array:
        """Return a slab-selective inversion pulse, and the crusher after it."""
        played = np.zeros((RF + 1, len(times)))
        played[:N_AXES] = self.fat_spoiler * self._lobe(times, _CRUSHER, duration)
        played[SLICE] += self.selection_strength * self._lobe(times, _INVERSION, duration)
        played[RF] = _INVERSION_HEIGHT * _hann(times / duration, _INVERSION)
        return played

    def labelling(self, times: Array, duration: float) -> Array:
        """Return a pseudo-continuous train of labelling pulses, and two inversions after it."""
        spacing = _LABEL_SPACING * self.echo_spacing
        start, stop = np.multiply(_LABELLING, duration)
        cycles = np.clip((times - start) / spacing, 0, (stop - start) // spacing) % 1
        selection = self._lobe(cycles * spacing, (0, 0.5), spacing)
        rewinder = self._lobe(cycles * spacing, (0.5, 1), spacing)
        played = np.zeros((RF + 1, len(times)))
        played[SLICE] = self.selection_strength * (selection - _LABEL_REWINDING * rewinder)
        played[RF] = _LABEL_HEIGHT * _hann(cycles, (0, 0.5))
        for fraction in _SUPPRESSIONS:
            played += self.inversion(times - fraction * duration, _SUPPRESSION_DURATION)
        return played

    def _excitation(self, times: Array, duration: float) -> Array:
        """Return the fat saturation with its spoiler, and the excitation of a slice."""
        played = np.zeros((RF + 1, len(times)))
        played[:N_AXES] += self.fat_spoiler * self._lobe(times, _FAT_SPOILER, duration)
        # The rephasing lobe has half the area of the selection.
        selection = self._lobe(times, _SLICE_SELECTION, duration)
        rephasing = self._lobe(times, _REPHASING, duration)
        selection -= rephasing * selection.sum() / (2 * rephasing.sum())
        played[SLICE] += self.selection_strength * selection
        fractions = times / duration
        sinc = np.sinc(np.interp(fractions, _SLICE_SELECTION, [-_SINC_ZEROS, _SINC_ZEROS]))
        played[RF] = _FAT_SATURATION_HEIGHT * _hann(fractions, _FAT_SATURATION) + np.abs(sinc)
        return played

    def _add_readout(self, played: Array, times: Array, duration: float, direction: int) -> None:
        """Add the move to the corner of k-space, and the train of echoes."""
        prephasing = _PREPHASING_STRENGTH * self._lobe(times, _REPHASING, duration)
        played[READ] -= prephasing
        played[PHASE] -= direction * prephasing
        # The readout changes sign with each echo. A triangular phase blip lies between two echoes.
        start, stop = np.multiply(_READOUT, duration)
        n_echoes = int((stop - start) / self.echo_spacing)
        echoes = (times - start) / self.echo_spacing
        ramps_from_reversal = np.abs(echoes - np.rint(echoes)) * self.echo_spacing / self.ramp
        lobes = np.where(np.floor(echoes) % 2, -1, 1) * np.minimum(ramps_from_reversal, 1)
        blips = direction * _BLIP_STRENGTH * np.maximum(1 - ramps_from_reversal, 0)
        played[READ] += np.where((echoes > 0) & (echoes < n_echoes), lobes, 0)
        played[PHASE] += np.where((echoes > 0.5) & (echoes < n_echoes - 0.5), blips, 0)

    def _lobe(self, times: Array, event: tuple[float, float], duration: float) -> Array:
        """Return a trapezoid of height 1 between two fractions of ``duration``."""
        start, stop = np.multiply(event, duration)
        return np.interp(times, [start, start + self.ramp, stop - self.ramp, stop], [0, 1, 1, 0])


def _hann(fractions: Array, event: tuple[float, float]) -> Array:
    return np.sin(np.pi * np.interp(fractions, event, [0, 1])) ** 2
