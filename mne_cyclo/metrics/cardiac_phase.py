"""Power and gain in each sixth of the cardiac cycle.

A cleaner that takes more from the EEG during the artifact than between two of them makes an effect
of cardiac phase where there was none. The measures are this package's own, and
``docs/evaluation.md`` describes them.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..containers.timeline import Timeline
from ..containers.types import Instance, Picks
from ..rhythm.beats import Beats, BeatsLike
from .bootstrap import NORMAL_QUANTILE, Estimate
from .cycles import cycles_of
from .picked_eeg import ANALYSIS_BAND, PickedEEG, cycle_windows, highpassed, products_over_time

#: The number of parts of the cycle. Chosen by judgement: systole then fills two of them.
N_PHASES = 6
#: The fewest whole cycles for the scores that depend on the heartbeat. Chosen by judgement.
MIN_CYCLES = 8
LOW_BAND = f"from {ANALYSIS_BAND[0]:g} to {ANALYSIS_BAND[1]:g} Hz"
HIGH_BAND = f"above {ANALYSIS_BAND[1]:g} Hz"
#: The band above the analysis band is measured from this sampling rate on, in Hz, at which it is
#: at least 10 Hz wide.
_MIN_HIGH_BAND_SFREQ = 80.0
#: A template copies each cycle of the test signal into the others. The chance product of two cycles
#: then enters the gain of both, which doubles the variance of the mean gain.
_PAIRED_VARIANCE = 2.0


@dataclass(frozen=True)
class PhaseProfile:
    """A power or a gain in each sixth of the cardiac cycle.

    Attributes
    ----------
    times : ndarray, shape (6,)
        The middle of each sixth, in seconds from the beat.
    values : ndarray, shape (6,)
        The gain, or the power relative to its mean over the cycle. 1 is unchanged.
    errors : ndarray, shape (6,)
        The standard error of each value's difference from the mean of all six.
    spread : Estimate
        The largest value minus the smallest, less what their errors add to that. Its ``low`` is 0
        unless the values differ by more than chance.
    """

    times: Array
    values: Array
    errors: Array
    spread: Estimate


def power_by_phase(
    inst: Instance, beats: BeatsLike, sfreq: float | None = None, *, picks: Picks = None
) -> dict[str, PhaseProfile]:
    """Measure the power in each sixth of the cardiac cycle.

    It rises where artifact remains, even one that changes too much to leave an average, and falls
    where brain activity was removed. The two can cancel: the ``gain_by_phase`` of :func:`probe`
    shows the second alone.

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
    dict of PhaseProfile
        The power ``"from 1 to 30 Hz"`` and ``"above 30 Hz"``, summed over channels, relative to its
        mean over the cycle. Each cycle counts alike, however strong it is.

    Examples
    --------
    >>> from mne_cyclo.metrics import power_by_phase
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=4, random_state=0)
    >>> power_by_phase(sim.raw, sim.beats)["from 1 to 30 Hz"].spread.value > 1
    True
    """
    eeg = PickedEEG(inst, sfreq, picks)
    profiles = estimate_power_by_phase(eeg, eeg.resolve_beats(beats))
    if not profiles:
        raise ValueError(
            f"Power by phase needs {MIN_CYCLES} whole beats in good data that are not flat. Check "
            "the beats, and give more of the recording."
        )
    return profiles


def estimate_power_by_phase(eeg: PickedEEG, beats: Beats) -> dict[str, PhaseProfile]:
    """Return :func:`power_by_phase`, without any band that has too few cycles."""
    cycles = cycles_of(eeg, beats)
    bands = {LOW_BAND: (cycles.low_power, cycles.low_timeline)}
    if eeg.recording.sfreq >= _MIN_HIGH_BAND_SFREQ:
        bands[HIGH_BAND] = cycles.high_power, cycles.high_timeline
    profiles = {}
    for name, (trace, timeline) in bands.items():
        power, times = _means_in_phases(trace, timeline, beats)
        live = power[power.sum(1) > 0]
        if len(live) >= MIN_CYCLES:
            relative = live / live.mean(1, keepdims=True)
            profiles[name] = _profile(times, relative, np.ones_like(relative))
    return profiles


def estimate_gain_by_phase(
    passed: PickedEEG, added: PickedEEG, beats: Beats
) -> dict[str, PhaseProfile]:
    """Return the gain from a test signal to what has passed of it, or nothing without beats."""
    timelines = dict(zip((LOW_BAND, HIGH_BAND), added.timelines(), strict=True))
    if added.recording.sfreq < _MIN_HIGH_BAND_SFREQ:
        del timelines[HIGH_BAND]
    traces = {name: np.zeros((2, len(timeline.good))) for name, timeline in timelines.items()}
    for (_, passed_part), (_, added_part) in zip(passed.groups(), added.groups(), strict=True):
        for name, trace in traces.items():
            output, signal = (
                eeg.bandpassed() if name == LOW_BAND else highpassed(eeg.whole_band())
                for eeg in (passed_part, added_part)
            )
            trace += [products_over_time(output, signal), products_over_time(signal, signal)]
    profiles = {}
    for name, timeline in timelines.items():
        (products, times), (power, _) = (_means_in_phases(x, timeline, beats) for x in traces[name])
        if len(power) >= MIN_CYCLES:
            profiles[name] = _profile(times, products, power, _PAIRED_VARIANCE)
    return profiles


def _means_in_phases(trace: Array, timeline: Timeline, beats: Beats) -> tuple[Array, Array]:
    """Return the means of a trace, shape (n_cycles, N_PHASES), and the phases' times in seconds."""
    windows = cycle_windows(timeline, beats)
    cycles = windows.at(trace)
    phases = np.array_split(np.arange(len(windows.lags)), N_PHASES)
    times = np.array([windows.lags[phase].mean() for phase in phases]) / timeline.sfreq
    return np.column_stack([cycles[:, phase].mean(1) for phase in phases]), times


def _profile(
    times: Array, numerators: Array, denominators: Array, inflation: float = 1.0
) -> PhaseProfile:
    """Return the ratio of sums over cycles in each phase, with the spread of those ratios.

    Noise alone gives six values a range. Their squared deviations over the squared errors have a
    chi-squared sum Q, of which 5 is expected by chance, and whose root has a standard deviation of
    at most 1. The range is scaled to the part of Q that is left, and likewise for its interval.
    ``inflation`` multiplies the variance that independent cycles would have.
    """
    n_cycles = len(numerators)
    values = numerators.sum(0) / denominators.sum(0)
    influence = (numerators - values * denominators) / denominators.mean(0)
    influence -= influence.mean(1, keepdims=True)  # What a whole cycle shares is no spread.
    errors = np.sqrt(inflation * np.sum(influence**2, axis=0) / (n_cycles * (n_cycles - 1)))

    size = np.linalg.norm(values - values.mean())
    by_chance = np.linalg.norm(errors)
    margin = NORMAL_QUANTILE * by_chance / np.sqrt(N_PHASES - 1)
    sizes = np.maximum(size + np.array([0, -margin, margin]), 0)
    beyond_chance = np.sqrt(np.maximum(sizes**2 - by_chance**2, 0))
    spread = beyond_chance * (np.ptp(values) / size if size else 0)
    return PhaseProfile(times, values, errors, Estimate(*map(float, spread)))
