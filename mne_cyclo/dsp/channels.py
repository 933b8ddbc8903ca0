"""Detection of audio channels that add nothing: silence, steady noise, copies and unrelated sound.

The tests are this package's own. None depends on the gain of a channel.
"""

import numpy as np
from scipy import fft
from scipy.signal import get_window

from .._typing import Array
from .stft import stft

#: A channel is a duplicate if another explains all but this fraction of its variance (-50 dB).
#: Chosen by judgement, to allow for the rounding of a rescaled copy.
_DUPLICATE_TOLERANCE = 1e-5
#: Samples processed at a time. It affects only speed and memory.
_CHUNK_SAMPLES = 2**16

#: The band in Hz in which sounds are looked for. It holds those of the heart and the lungs.
_SOUND_BAND = (20.0, 1000.0)
#: The seconds in a frame, about one heart sound, and the most frames that are examined.
_FRAME_SECONDS = 0.064
_MAX_FRAMES = 2000
#: With fewer frames than this (2 s), a heart cannot be told from steady noise.
_MIN_FRAMES = 30
#: A burst has this many times the median power at its frequency. The power of steady noise is
#: exponentially distributed, so that it passes the limit in one frame of 2**10.
_BURST_RATIO = 10
#: Bursts are counted in bands of this many bins (62 Hz), about the width of a heart sound.
_BAND_BINS = 4
#: Sound is steady if, in every band, bursts fill less than this share of the frames, plus this
#: number of frames, which allows for chance and a click. S1 and S2 fill over a tenth.
_MAX_BURST_SHARE = 0.02
_MAX_STRAY_BURSTS = 2.5
#: The frames in which coherence is measured, in seconds. They are longer than a path in the chest.
_COHERENCE_SECONDS = 0.128
#: The shifts, in half frames (0.25 to 0.9 s), at which only chance and hum give any coherence.
_CHANCE_SHIFTS = (4, 6, 8, 10, 12, 14)


def distinct_channels(
    x: Array, names: list[str], sfreq: float | None = None
) -> tuple[list[int], list[str]]:
    """Find the channels that are neither constant nor a rescaled copy of an earlier one.

    Given ``sfreq``, channels that hold only steady noise are left out too, unless all do.

    Returns
    -------
    kept : list of int
        Their rows in ``x``. If all channels are constant, the first is kept.
    reasons : list of str
        A phrase for each other channel, which says why it is left out.
    """
    ranges = np.ptp(x, axis=1, keepdims=True)
    means = x.mean(1, keepdims=True)
    gram = np.zeros((len(x), len(x)))
    for start in range(0, x.shape[1], _CHUNK_SAMPLES):
        chunk = (x[:, start : start + _CHUNK_SAMPLES] - means) / np.where(ranges, ranges, 1)
        gram += chunk @ chunk.T
    energies = np.diag(gram)
    is_silent = ranges[:, 0] == 0
    if is_silent.all():
        is_silent[0] = False
    is_noise = np.array([sfreq is not None and _is_only_noise(row, sfreq) for row in x])
    if (is_noise | is_silent).all():
        is_noise[:] = False

    kept: list[int] = []
    reasons = []
    for row in range(len(x)):
        originals = [
            other
            for other in kept
            if gram[other, row] ** 2 > (1 - _DUPLICATE_TOLERANCE) * energies[other] * energies[row]
        ]
        if is_silent[row]:
            reasons.append(f"channel {names[row]} is silent")
        elif is_noise[row]:
            reasons.append(f"channel {names[row]} holds only hiss or hum")
        elif originals:
            reasons.append(f"channel {names[row]} is the same as {names[originals[0]]}")
        else:
            kept.append(row)
    return kept, reasons


def describe_dropped_channels(kept: list[int], reasons: list[str]) -> str:
    """Return a sentence that tells the user which channels ``distinct_channels`` left out."""
    outcome = "The audio is treated as mono" if len(kept) == 1 else f"{len(kept)} channels are used"
    return f"{outcome}: {', '.join(reasons)}."


def _is_only_noise(x: Array, sfreq: float) -> bool:
    """Return whether a channel is steady, or only flickers by one step of its converter."""
    power = frame_powers(x, sfreq)
    if len(power) < _MIN_FRAMES or not power.size:
        return False
    between = x[(x > x.min()) & (x < x.max())]
    return bool(np.all(between == between[:1])) or is_steady(power)


def frame_powers(x: Array, sfreq: float) -> Array:
    """Return the power spectra of frames from all over one channel, (n_frames, n_freqs)."""
    size = max(1, round(_FRAME_SECONDS * sfreq))
    frames = x[: len(x) // size * size].reshape(-1, size)
    frames = frames[:: len(frames) // _MAX_FRAMES + 1]
    frames = (frames - frames.mean(1, keepdims=True)) * get_window("hann", size)
    freqs = fft.rfftfreq(size, 1 / sfreq)
    return np.abs(fft.rfft(frames)[:, (freqs > _SOUND_BAND[0]) & (freqs < _SOUND_BAND[1])]) ** 2


def is_steady(power: Array, counted: Array | bool = True) -> bool:
    """Return whether the result of ``frame_powers`` has no more bursts than hiss or hum have.

    ``counted`` marks the values of ``power`` among which bursts are counted.
    """
    counted = np.broadcast_to(counted, power.shape)
    is_burst = counted & (power > _BURST_RATIO * np.median(power, axis=0))
    excess = is_burst.sum(0) - _MAX_BURST_SHARE * counted.sum(0)
    return bool(np.convolve(excess, np.ones(_BAND_BINS)).max() < _BAND_BINS * _MAX_STRAY_BURSTS)


def shared_power(excerpts: list[Array], sfreq: float) -> Array:
    """Return how much each later channel has in common with the first, from about 0 to 1.

    It is the share of one's power that a filter predicts from the other, beyond chance, in the
    direction in which that is larger. The excerpts, (n_channels, n_times), are aligned in time.
    """
    hop = round(_COHERENCE_SECONDS * sfreq / 2)
    spectra = np.concatenate([stft(x, 2 * hop, hop) for x in excerpts], axis=1)
    spectra = spectra[..., fft.rfftfreq(2 * hop, 1 / sfreq) > _SOUND_BAND[0]]
    power = np.sum(np.abs(spectra) ** 2, axis=1) + 1e-300
    shifts = (0, *_CHANCE_SHIFTS)
    cross = [np.sum(np.roll(spectra[0], shift, 0).conj() * spectra[1:], 1) for shift in shifts]
    coherence = np.abs(cross) ** 2 / power[0] / power[1:]
    excess = coherence[0] - coherence[1:].mean(0)
    shares = power / power.sum(1, keepdims=True)
    return np.maximum(excess @ shares[0], np.sum(excess * shares[1:], axis=1))
