"""Cardiac phase: the fraction of the current cycle that has passed, from 0 to 1.

It rises linearly from one beat to the next, as in Sameni et al. (2008).
"""

import numpy as np

from .._typing import Array


def fractional_phase(beats: Array, times: Array, longest: float = np.inf) -> tuple[Array, Array]:
    """Return the cardiac phase at each time, and the length of the cycle in which it lies.

    All three arguments have the same unit. Both results are NaN before the first beat, after the
    last, and in cycles that are longer than ``longest``.
    """
    if len(beats) < 2:
        return np.full(np.shape(times), np.nan), np.full(np.shape(times), np.nan)
    cycle = np.clip(np.searchsorted(beats, times, "right") - 1, 0, len(beats) - 2)
    lengths = np.diff(beats)[cycle]
    known = (times >= beats[0]) & (times <= beats[-1]) & (lengths <= longest)
    lengths = np.where(known, lengths, np.nan)
    return (times - beats[cycle]) / lengths % 1, lengths


def phase_locking(phases: Array) -> float:
    """Return how alike some phases in cycles are, from 0 to 1. NaN is left out, and none give 0."""
    phases = phases[np.isfinite(phases)]
    return float(abs(np.exp(2j * np.pi * phases).sum()) / max(len(phases), 1))


def align_phases(phases: list[Array], squares: list[Array]) -> list[Array]:
    """Shift the phases of separate stretches, so that their power peaks at the same phase.

    Each stretch has a phase in cycles, shape (n_samples,), and squared signals with their means
    removed, shape (n_signals, n_samples). The shift aligns the first Fourier coefficients of its
    squares with their sum over the stretches before it.
    """
    aligned = []
    reference = np.zeros(len(squares[0]), complex)
    for phase, power in zip(phases, squares, strict=True):
        coefficients = power @ np.exp(-2j * np.pi * phase)
        shift = np.angle(np.vdot(reference, coefficients))
        reference += coefficients * np.exp(-1j * shift)
        aligned.append((phase + shift / (2 * np.pi)) % 1)
    return aligned
