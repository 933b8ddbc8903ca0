"""What cleaning removed from a real recording: beat-locked power, band power and rank.

These measures need no ground truth. They are this package's own, and ``docs/evaluation.md``
describes them.
"""

import numpy as np

from .._typing import Array
from ..containers.types import Instance, Picks
from ..dsp.windows import Windows
from ..linalg.whitening import covariance, whitener
from ..rhythm.beats import Beats, BeatsLike
from .bootstrap import MIN_UNITS, Estimate
from .cardiac_phase import MIN_CYCLES
from .cycles import CycleMeasures, cycles_of
from .locking import locking_ratio
from .picked_eeg import PickedEEG, cycle_windows

#: The conventional frequency bands of the EEG, in Hz.
EEG_BANDS = {
    "delta": (1.0, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 100.0),
}
#: A spatial direction counts as lost if it keeps less than this fraction of its amplitude. Chosen
#: by judgement.
_LOST_AMPLITUDE = 0.02
#: It must also be left with at most this share of a channel's mean power. In EMG the heart can be
#: so much the stronger that its direction loses nearly all, and is still as full as the others.
_EMPTY_POWER = 0.1
#: A change of less than this share of the power is rounding in single precision.
_MIN_REMOVED = 1e-10


def band_masks(freqs: Array, bands: dict[str, tuple[float, float]] = EEG_BANDS) -> dict[str, Array]:
    """Return which frequencies lie in each band, omitting the bands that have none."""
    masks = {name: (freqs >= low) & (freqs < high) for name, (low, high) in bands.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def estimate_beat_locked_power(eeg: PickedEEG, beats: Beats) -> Estimate:
    """Return :func:`beat_locked_power`, with an interval from resampling the beats."""
    cycles = cycles_of(eeg, beats)
    if cycles.locking is None:
        raise ValueError(
            f"Beat-locked power needs {MIN_UNITS} whole beats in good data; got {cycles.n_cycles}."
        )
    return cycles.locking


def locked_power_outside(eeg: PickedEEG, beats: Beats, spans: Array) -> Estimate | None:
    """Return the same for the cycles that touch none of some spans, or None if those are too few.

    ``spans`` holds starts and stops in seconds, shape (n_spans, 2).
    """
    _, timeline = eeg.timelines()
    is_free = np.ones(len(timeline.good), bool)
    for start, stop in np.rint(timeline.to_samples(spans)).astype(int):
        is_free[max(0, start) : max(0, stop)] = False
    windows = cycle_windows(timeline, beats)
    free = windows.samples[windows.at(is_free).all(1)]
    if len(free) < MIN_CYCLES:
        return None
    windows = Windows(free, *windows.limits)
    blocks = (windows.cut(group.whole_band().data) for _, group in eeg.groups())
    return locking_ratio(blocks, len(free), timeline.sfreq)


def repeating_share(before: PickedEEG, after: PickedEEG, beats: Beats) -> float:
    """Return how much of the power removed from the analysis band is the same at every beat.

    It is NaN if nothing was removed at the beats.
    """
    if after is before:
        return np.nan
    original, cleaned = cycles_of(before, beats), cycles_of(after, beats)
    energy = repeating = 0.0
    for index, scale in enumerate(original.scales):
        other = cleaned.low_cycles[index] * np.float32(cleaned.scales[index] / scale)
        removed = original.low_cycles[index] - other
        energy += np.sum(removed**2, dtype=float) * scale**2
        repeating += np.sum(removed.sum(0, dtype=float) ** 2) * scale**2
    if not energy > _MIN_REMOVED * original.low_power.sum():
        return np.nan
    return min(1.0, float(repeating / original.low_cycles.shape[1] / energy))


def beat_locked_power(
    inst: Instance, beats: BeatsLike, sfreq: float | None = None, *, picks: Picks = None
) -> float:
    """Measure the power that is time-locked to the heartbeat, relative to chance.

    The whole band counts. It is cut into bands of two octaves, and the cycle into moments of 30 ms
    or more. The worst of these cells is scored, so that a brief QRS complex shows.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        The data, before or after cleaning.
    beats : Beats | array-like | str
        The beats, in any form that the cleaners accept. For cleaned data, pass those that were
        detected before cleaning.
    sfreq : float | None
        The sampling rate in Hz. Only arrays need it.
    picks : str | list | slice | None
        The channels, as in MNE. None selects the good EEG channels.

    Returns
    -------
    float
        The power of the beat-locked average in the worst cell, divided by that in the worst cell of
        an average with random signs. Chance level is 1, and about 3% of averages at random times
        exceed 2. A cleaner that subtracts the data's own average scores below 1, which is not
        better: it has also removed the EEG that remains in that average by chance.
    """
    eeg = PickedEEG(inst, sfreq, picks)
    return estimate_beat_locked_power(eeg, eeg.resolve_beats(beats)).value


def band_power_kept(
    cleaned: Instance, original: Instance, sfreq: float | None = None, *, picks: Picks = None
) -> dict[str, float]:
    """Measure the power in each EEG band after cleaning, as a fraction of that before.

    The power that is removed includes both artifact and EEG. To measure the loss of EEG alone,
    pass artifact-free data as ``original``, or use :func:`probe`.

    Parameters
    ----------
    cleaned, original : mne.io.Raw | mne.Epochs | ndarray
        The same recording after and before cleaning.
    sfreq : float | None
        The sampling rate in Hz. Only arrays need it.
    picks : str | list | slice | None
        The channels, as in MNE. None selects the good EEG channels.

    Returns
    -------
    dict
        The fraction for ``delta`` (1 to 4 Hz), ``theta`` (4 to 8), ``alpha`` (8 to 13), ``beta``
        (13 to 30) and ``gamma`` (30 to 100).
    """
    before = PickedEEG(original, sfreq, picks)
    after = before.with_data(cleaned)
    return {
        name: float(after.mean_power[mask].sum() / before.mean_power[mask].sum())
        for name, mask in band_masks(before.all_freqs).items()
    }


def rank_lost(before: PickedEEG, after: PickedEEG, beats: Beats) -> int:
    """Count the spatial directions that cleaning has removed from the analysis band.

    The count does not depend on ``beats``. They let it share its filtering with the other scores.
    """
    if after is before:
        return 0
    whiten = whitener(_covariance(cycles_of(before, beats)))[0]
    cleaned = _covariance(cycles_of(after, beats))
    # These generalised eigenvalues are the fraction of power that each direction keeps.
    power_kept, directions = np.linalg.eigh(whiten @ cleaned @ whiten.T)
    power_left = power_kept / np.sum((whiten.T @ directions) ** 2, axis=0)
    is_empty = power_left <= _EMPTY_POWER * np.diag(cleaned).mean()
    return int(np.sum((power_kept < _LOST_AMPLITUDE**2) & is_empty))


def _covariance(cycles: CycleMeasures) -> Array:
    samples = cycles.low_samples
    return covariance(samples, np.ones(samples.shape[1])) * np.outer(cycles.scales, cycles.scales)
