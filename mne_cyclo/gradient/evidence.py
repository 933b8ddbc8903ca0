"""Whether a waveform that repeats is a scanner's. The survey, the guard and live cleaning ask this.

Much else keeps a clock: stimulators, pacemakers, the mains, and what another program has left of
the artifact. A scanner's waveform is far larger than the EEG beside it. It is spread over several
events, where a stimulator gives one pulse. And its spectrum is a comb of neighbouring lines, where
a tone or a faster train has only a few, far apart.

The rule is this package's own; see "The gradient artifact" in the manual.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._threads import for_each
from .._typing import Array
from ..dsp.subsampling import subsample
from ..dsp.windows import Windows
from .background import MAINS_FREQS

#: The shortest slice of any sequence, in seconds. It is above a cycle of the mains.
MIN_SLICE_DURATION = 0.022

# The limits lie between what was measured on three real scans and on simulated sequences, and on
# clinical EEG, a file that another program had corrected, and simulated stimulators.
#: The size in dB. The real scans have 30 or more, and the corrected file up to 8 in one channel.
#: With volume markers it is enough that the artifact is as large as the EEG of its band.
MIN_SIZE = 14.0
_MIN_MARKED_SIZE = 0.0
#: The spread. Of 268 scans, all but three have more, and stimulators have up to 0.017. Volume
#: markers lower the limit. Filters smear a pulse to 0.2, so stimulus markers raise it.
_MIN_SPREAD = 0.02
_MIN_MARKED_SPREAD = 0.01
_MIN_STIMULATED_SPREAD = 0.2
#: The fill of a period that is too long for a slice, in seconds. Real volumes have 0.2 or more, and
#: a pacemaker's spikes 0.06.
_MIN_FILL = 0.15
MAX_SLICE_DURATION = 0.25
#: The comb. Scans have 0.15 or more, and the aliased harmonics of the mains up to 0.05.
_MIN_COMB = 0.1

#: The band in Hz in which the signs are measured. It lies above most of the pulse artifact and of
#: evoked responses, and below the readout's own tone. It ends at this share of the sampling rate.
_BAND = (15.0, 250.0)
_BAND_TOP_SHARE = 0.45
#: Lines within this many Hz of so many harmonics of the mains, or of their aliases, do not count
#: towards the size.
_N_MAINS_HARMONICS = 9
_MAINS_WIDTH = 0.6
#: So many of them are mended before the waveform's shape is judged.
_N_MENDED = 2
#: At most so many repetitions are read, and so many seconds of them, but never fewer than the last.
_MAX_REPETITIONS = 120
_MAX_DURATION = 30.0
_ENOUGH_REPETITIONS = 12
#: So many seconds are read on either side of them, which the removal of the mains may disturb.
_LEAD = 2.0
#: What repeats must exceed chance by this many standard errors.
_MARGIN = 3.0
#: A filter with a sharp edge makes a pulse ring. So the spectrum is rolled off by a Gaussian, at
#: this multiple of the frequency below which this share of its power lies.
_ROLL_OFF = (0.7, 0.99)
#: One pulse lasts this many cycles of the frequency below which this share of its power lies, and
#: at least this many seconds.
_PULSE_LENGTH = (2.2, 0.9)
_MIN_PULSE = 0.013
#: In a period that is longer than nearly all slices, in seconds, a burst of pulses of this length
#: counts as one. Theta-burst stimulation has three in 40 ms, every 200 ms.
_LONG_SLICE = 0.16
_BURST = 0.09
_POINTS_PER_CYCLE = 24
#: A stretch is a copy of the pulse if it differs from it by this share of its energy.
_COPY_ERROR = 0.1
#: The waveform fills the time in which it has this share of its highest power.
_FILL_LEVEL = 0.01
#: Channels this many dB below the best show too much of any response to tell the waveform's shape.
_SHAPE_RANGE = 10.0
#: Lines that are closer than this many Hz are one line that has been broadened.
_MIN_LINE_SPACING = 3.0
_N_TAPS = 16


@dataclass(frozen=True)
class ScanEvidence:
    """The signs of a scanner in a waveform that repeats.

    Attributes
    ----------
    period : float
        The time from one repetition to the next, in seconds.
    size : float
        The power of what repeats over that of what does not, from 15 to 250 Hz, in dB.
    spread : float
        The share of its power that lies outside its strongest pulse, and any copies of that.
    fill : float
        The share of its period that it fills.
    comb : float
        The share of its power in lines that have a neighbour as high, a slice rate away.
    """

    period: float
    size: float
    spread: float
    fill: float
    comb: float

    def is_large(self, is_marked: bool) -> bool:
        """Tell whether it has a scanner's size, given whether volume markers vouch for it."""
        return self.size >= (_MIN_MARKED_SIZE if is_marked else MIN_SIZE)

    def objections(self, is_marked: bool, is_stimulated: bool = False) -> list[str]:
        """Return a phrase for each sign that is missing.

        ``is_marked`` says that volume markers fit the repetitions, and ``is_stimulated`` that
        stimulus markers do.
        """
        is_brief = self.spread < (_MIN_MARKED_SPREAD if is_marked else _MIN_SPREAD)
        is_sparse = not is_marked and self.period > MAX_SLICE_DURATION and self.fill < _MIN_FILL
        phrases = [] if self.is_large(is_marked) else ["is small for a gradient artifact"]
        if self.comb < _MIN_COMB:
            phrases.append("is a tone, or a train that is too fast for slices")
        elif is_brief or is_sparse:
            phrases.append("is brief, like the pulse of a stimulator")
        elif is_stimulated and self.spread < _MIN_STIMULATED_SPREAD:
            phrases.append("comes with a stimulus marker each time")
        return phrases

    def is_scan(self, is_marked: bool) -> bool:
        """Tell whether a scanner ran, given whether its volume markers fit the repetitions."""
        return not self.objections(is_marked)


def weigh_slopes(slopes: Array, onsets: Array, period: float, sfreq: float) -> ScanEvidence:
    """Measure the signs of a scanner in the first difference of some channels, at a size near 1.

    ``onsets`` and ``period`` are in samples, and are those of two or more slices or whole volumes.
    """
    length = round(period)
    from_middle = np.abs(onsets - onsets[len(onsets) // 2])
    reach = max(_MAX_DURATION * sfreq / 2, np.sort(from_middle)[:_ENOUGH_REPETITIONS][-1])
    onsets = subsample(onsets[from_middle <= reach], _MAX_REPETITIONS)
    first = max(0, int(onsets[0] - _LEAD * sfreq))
    excerpt = slopes[:, first : int(onsets[-1] + period + _LEAD * sfreq)]
    slopes, onsets = _without_mains(excerpt, period, sfreq), onsets - first
    windows = Windows(onsets, -_N_TAPS, length + _N_TAPS, _N_TAPS)
    by_phase = np.floor(onsets[np.argsort(onsets % 1)]).astype(int)[:, None] + np.arange(length)

    def weigh(slope: Array) -> tuple[float, ...]:
        as_sampled = slope.take(by_phase, mode="clip")
        return _weigh_channel(windows.cut(slope[None])[0], as_sampled, period, sfreq)

    signs = for_each(weigh, [slope for slope in slopes if slope.any()])
    table = np.reshape(signs, (-1, 4))
    if not np.isfinite(table[:, 0]).any():
        return ScanEvidence(period / sfreq, -np.inf, 0.0, 0.0, 0.0)
    # Of two middle channels the higher counts, so that one of two may be broken.
    size = np.quantile(table[:, 0], 0.5, method="higher")
    shape = table[table[:, 0] > table[:, 0].max() - _SHAPE_RANGE, 1:].mean(0)
    return ScanEvidence(period / sfreq, float(size), *map(float, shape))


def _is_mains(freqs: Array, sfreq: float) -> Array:
    harmonics = np.outer(MAINS_FREQS, np.arange(1, _N_MAINS_HARMONICS + 1)).ravel()
    is_near = np.zeros(len(freqs), bool)
    for alias in np.abs(harmonics - sfreq * np.round(harmonics / sfreq)):
        is_near[slice(*np.searchsorted(freqs, [alias - _MAINS_WIDTH, alias + _MAINS_WIDTH]))] = True
    return is_near


def _without_mains(slopes: Array, period: float, sfreq: float) -> Array:
    """Take out the lines of the mains that lie between those of the period, and would hide them."""
    rate = sfreq / period
    n_fft = fft.next_fast_len(slopes.shape[1], real=True)
    freqs = fft.rfftfreq(n_fft, 1 / sfreq)
    is_between = np.abs(freqs - rate * np.round(freqs / rate)) > _MAINS_WIDTH
    spectra = fft.rfft(slopes, n_fft)
    # A volume has so many lines that those of the mains are not missed.
    spectra[:, (is_between | (period > MAX_SLICE_DURATION * sfreq)) & _is_mains(freqs, sfreq)] = 0
    return fft.irfft(spectra, n_fft)[:, : slopes.shape[1]]


def _weigh_channel(
    repetitions: Array, by_phase: Array, period: float, sfreq: float
) -> tuple[float, ...]:
    """Return the four signs in one channel.

    ``repetitions`` are aligned between samples, and have a margin at either end. ``by_phase`` has
    them as they were sampled, in the order of where they begin between two samples.
    """
    length = round(period)
    halves = np.array([np.median(half, axis=0) for half in np.array_split(repetitions, 2)])
    rest = (repetitions - halves.mean(0))[:, _N_TAPS:-_N_TAPS]
    # Read at a whole number of points in a period, no line leaks into its neighbours.
    points = Windows(_N_TAPS + np.arange(length) * period / length, 0, 1, _N_TAPS)
    early, late = fft.rfft(points.cut(halves)[..., 0].astype(float))
    freqs = np.arange(len(early)) * sfreq / period
    in_band = (freqs >= _BAND[0]) & (freqs <= min(_BAND[1], _BAND_TOP_SHARE * sfreq))
    from_slope = in_band / np.maximum(2 * np.sin(np.pi * freqs / sfreq), 1e-12) ** 2
    is_mains = _is_mains(freqs, sfreq)
    to_signal = from_slope * ~is_mains

    # The EEG of the two halves is unrelated, so their product holds only what repeats.
    lines = (early * late.conj()).real
    chance = np.linalg.norm(np.abs(early - late) ** 2 * to_signal) / np.sqrt(8)
    repeating = lines @ to_signal - _MARGIN * chance
    if repeating <= 0:
        return -np.inf, 0.0, 0.0, 0.0
    # What the amplifier aliases cannot be aligned, but is alike where the samples fall alike.
    background = min(
        np.median(np.abs(fft.rfft(x)) ** 2 @ to_signal)
        for x in (rest, np.diff(by_phase, axis=0) / np.sqrt(2))
    )
    size = 10 * np.log10(repeating / max(background, 1e-12 * repeating))
    # A single pulse is brief either as it is, or once the mains has been mended.
    mean = (early + late) / 2
    versions = (mean, _mended(mean, is_mains & in_band))
    spread, fill = min(_spread_and_fill(version, sfreq / period) for version in versions)
    return size, spread, fill, _comb(np.maximum(lines, 0) * from_slope, sfreq / period)


def _mended(spectrum: Array, is_mains: Array) -> Array:
    """Replace the lines that the mains, or a notch, has changed most by what their neighbours say.

    Either would fill the whole period of a single pulse with a tone.
    """
    inner = np.flatnonzero(is_mains[1:-1]) + 1
    others = np.where(is_mains, 0, spectrum)
    turn = np.exp(1j * np.angle(others[1:] @ others[:-1].conj()))  # the delay of a single pulse
    expected = (spectrum[inner - 1] * turn + spectrum[inner + 1] / turn) / 2
    worst = np.argsort(-np.abs(spectrum[inner] - expected))[:_N_MENDED]
    mended = spectrum.copy()
    mended[inner[worst]] = expected[worst]
    return mended


def _spread_and_fill(spectrum: Array, spacing: float) -> tuple[float, float]:
    """Return two signs of a waveform, given the harmonics of its slope, ``spacing`` Hz apart."""
    freqs = spacing * np.arange(len(spectrum))

    def below(share: float) -> float:
        energy = np.cumsum(np.abs(spectrum) ** 2)
        return float(max(freqs[np.searchsorted(energy, share * energy[-1])], spacing))

    spectrum = spectrum * np.exp(-((freqs / _BAND[1]) ** 2))
    spectrum = spectrum * np.exp(-((freqs / (_ROLL_OFF[0] * below(_ROLL_OFF[1]))) ** 2))
    bandwidth = below(_PULSE_LENGTH[1])
    n_points = 2 * max(len(spectrum), round(_POINTS_PER_CYCLE / 2 * bandwidth / spacing))
    wave = fft.irfft(spectrum, n_points)
    shortest = _BURST if _LONG_SLICE < 1 / spacing < MAX_SLICE_DURATION else _MIN_PULSE
    width = min(n_points, round(max(shortest, _PULSE_LENGTH[0] / bandwidth) * spacing * n_points))

    # The strongest stretch that one pulse could fill, and wherever that comes again.
    ones = np.arange(n_points) < width
    local = _correlate(wave**2, ones)
    pulse = np.roll(wave, -int(np.argmax(local))) * ones
    is_copy = local + local.max() - 2 * _correlate(wave, pulse) < _COPY_ERROR * local.max()
    is_pulse = _correlate(is_copy[::-1], ones)[::-1] > 0.5
    spread = np.sum(wave[~is_pulse] ** 2) / np.sum(wave**2)
    return float(spread), float(np.mean(local > _FILL_LEVEL * local.max()))


def _correlate(x: Array, kernel: Array) -> Array:
    """Return the circular correlation, at each shift of the kernel's start."""
    return fft.irfft(fft.rfft(x.astype(float)) * fft.rfft(kernel.astype(float)).conj(), len(x))


def _comb(lines: Array, spacing: float) -> float:
    """Return the most power that lines share with those a possible slice rate above them."""
    first = max(1, int(np.ceil(_MIN_LINE_SPACING / spacing)))
    last = int(1 / MIN_SLICE_DURATION / spacing)

    def shared(step: int) -> float:
        pairs = np.minimum(lines[step:], lines[:-step])
        if spacing * MAX_SLICE_DURATION < 1:
            return pairs.sum()
        # Any two tones are some rate apart. Slices give its multiples or, if they alternate in
        # sign, the frequencies half way between those.
        return pairs[2 * np.arange(len(pairs)) % step == 0].sum()

    return float(max(map(shared, range(first, last + 1)), default=0) / lines.sum())
