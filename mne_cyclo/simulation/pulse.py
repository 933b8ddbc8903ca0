"""The pulse artifact, from its causes: the head rings after each beat, and arteries swell."""

import numpy as np

from .._typing import Array
from .heart import BREATH, slow_noise

#: For each shape: the number of modes of the head, of arteries, and the ringing's decay in seconds.
SHAPES = {
    "typical": (4, 4, 0.085),
    "compact": (2, 0, 0.07),
    "spread": (6, 14, 0.085),
    "long": (4, 4, 0.26),
}
_TRAVEL = 0.11  # seconds from the R peak to the head's first movement


def pulse_sources(
    rng: np.random.Generator, beats: Array, shape: str, n_times: int, sfreq: float
) -> Array:
    """Give the time courses of the head's modes, then of the arteries, each of about unit RMS."""
    n_modes, n_arteries, decay = SHAPES[shape]
    n, n_beats = n_modes + n_arteries, len(beats)
    onsets = _TRAVEL + np.r_[rng.uniform(0, 0.06, n_modes), rng.uniform(0.05, 0.2, n_arteries)]
    freqs = np.r_[rng.uniform(3.5, 9.0, n_modes), rng.uniform(1.8, 4.0, n_arteries)]
    decays = np.r_[decay * rng.uniform(0.8, 1.25, n_modes), rng.uniform(0.04, 0.08, n_arteries)]
    phases, breath_phases = rng.uniform(0, 2 * np.pi, (2, n))

    # A longer rest fills the heart more, and the next beat is stronger.
    rests = np.log(np.diff(beats, prepend=2 * beats[0] - beats[1]) / np.median(np.diff(beats)))
    sizes = 1 + 0.3 * rests[:, None] + 0.06 * rng.normal(size=(n_beats, n))
    sizes += 0.1 * np.sin(2 * np.pi * BREATH * beats[:, None] + breath_phases)
    sizes += 0.08 * slow_noise(rng, (n_beats, n), 25)
    starts = beats[:, None] + onsets + 0.003 * rng.normal(size=(n_beats, 1))
    starts += 0.0015 * rng.normal(size=(n_beats, n))

    out = np.zeros((n, n_times))
    for beat, start, size in zip(beats, starts, sizes, strict=True):
        at = np.arange(
            max(0, int(beat * sfreq)), min(n_times, int((beat + 0.3 + 9 * decay) * sfreq))
        )
        lags = np.maximum(at / sfreq - start[:, None], 0)
        rise = lags / decays[:, None]
        ring = np.sin(
            2 * np.pi * (freqs * rng.normal(1, 0.015, n))[:, None] * lags + phases[:, None]
        )
        # No two beats have quite the same shape.
        for _ in range(3):
            turns = rng.uniform(1.5, 14, (n, 1)) * lags + rng.random((n, 1))
            ring += 0.07 * rng.normal(size=(n, 1)) * np.sin(2 * np.pi * turns)
        out[:, at] += size[:, None] * rise**1.5 * np.exp(-rise) * ring
    return out / (out.std(1, keepdims=True) + 1e-12)


def pulse_fields(rng: np.random.Generator, electrodes: Array, shape: str) -> Array:
    """Give the sources' topographies, shape (n_channels, n_sources)."""
    n_modes, n_arteries, _ = SHAPES[shape]
    # An electrode's loop grows with its distance from the vertex, and no two wires lie alike.
    reach = electrodes - [0, 0, 1]
    bends = np.einsum("ci,kij,cj->ck", reach, rng.normal(size=(n_modes, 3, 3)), reach)
    modes = reach @ (rng.normal(size=(3, n_modes)) * [[2], [1], [0.7]]) + 0.5 * bends
    modes *= 1 + 0.25 * rng.normal(size=modes.shape)
    centres = electrodes[rng.integers(len(electrodes), size=n_arteries)]
    spots = np.exp(-np.sum((electrodes[:, None] - centres) ** 2, axis=2) / 0.15)
    fields = np.hstack([modes, spots * rng.choice([-1, 1], n_arteries)])
    falloff = 0.85 if shape == "spread" else 0.6
    sizes = np.r_[falloff ** np.arange(n_modes), np.full(n_arteries, falloff**3)]
    return fields / np.sqrt(np.mean(fields**2, axis=0)) * sizes


def moving_head(
    rng: np.random.Generator, fields: Array, sources: Array, times: Array, sfreq: float
) -> Array:
    """Project the sources. At each of ``times`` the head jerks, and settles in a new position."""
    out, start = np.empty((len(fields), sources.shape[1])), 0
    for stop in [*(times * sfreq).astype(int), sources.shape[1]]:
        np.matmul(fields, sources[:, start:stop], out=out[:, start:stop])
        turn = np.eye(fields.shape[1]) + 0.1 * rng.normal(size=(fields.shape[1],) * 2)
        fields, start = fields @ turn * rng.normal(1, 0.04, (len(fields), 1)), stop
    return out


def jerks(
    rng: np.random.Generator, times: Array, n_modes: int, n_times: int, sfreq: float
) -> Array:
    """Give the head's modes during its movements, in the unit of ``pulse_sources``."""
    out = np.zeros((n_modes, n_times))
    for time in times:
        lags = np.arange(n_times) / sfreq - time
        at = np.abs(lags) < 1.2
        turns = rng.uniform(1, 5, (n_modes, 1)) * lags[at] + rng.random((n_modes, 1))
        out[:, at] += 5 * np.exp(-0.5 * (lags[at] / 0.2) ** 2) * np.sin(2 * np.pi * turns)
    return out
