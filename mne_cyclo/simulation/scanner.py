"""Simulated EEG from inside an MRI scanner, with or without the gradient artifact.

This joins the models of ``simulation.brain``, ``.heart``, ``.pulse`` and ``.gradient``, with
the ``.changes`` and ``.discharges`` of harder recordings. They are this package's own, and every
constant was chosen by judgement.
"""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._checks import check_number, check_option
from .._random import as_generator
from .._typing import Array, Seed
from ..containers.base import check_size
from ..rhythm.beats import Beats
from . import brain, heart, pulse
from .changes import (
    Change,
    gain_over_time,
    heart_clock,
    progress,
    sorted_changes,
    turn_topographies,
)
from .discharges import Discharges, discharge_signal
from .gradient import plan_scan
from .semi_synthetic import add_gradient

#: Limits on the arguments: the duration and the stimulus interval in seconds, the sampling rate in
#: Hz, the fraction of ectopic beats, and the number of carbon-wire loops.
_MIN_DURATION = 2
_MIN_STIMULUS_INTERVAL = 0.1
_MIN_SFREQ = 60
_MAX_ECTOPIC = 0.5
_MAX_REFERENCES = 32

#: The sizes of MNE's BioSemi montages from which electrodes are taken.
_MONTAGE_SIZES = (32, 64, 128, 256)
#: The direction of the first electrode, over the right visual cortex, so that even one channel
#: records alpha and the evoked response.
_FIRST_ELECTRODE = (0.3, -0.95, 0)
#: Single-trial amplitudes are gamma-distributed with a mean of 1 and this shape, so an SD of 0.41.
_TRIAL_AMPLITUDE_SHAPE = 6
#: Head movements fall between these fractions of the duration.
_MOVEMENT_SPAN = (0.1, 0.9)
#: A carbon-wire loop's gain for each head mode over that for the last, and its noise in volts.
_LOOP_MODE_RATIO = 0.7
_LOOP_NOISE_RMS = 1e-6
#: The settings of ``add_gradient`` that decide when the volumes begin.
_SCAN_TIMING = (
    "start",
    "n_volumes",
    "n_slices",
    "slice_duration",
    "pause",
    "clock_error",
    "sequence",
)


@dataclass(frozen=True, repr=False)
class ScannerEEG:
    """A simulated EEG recording with a pulse artifact, and its ground truth.

    Attributes
    ----------
    raw : mne.io.Raw
        The recording with the artifact. Each stimulus is annotated ``visual``.
    truth : mne.io.Raw
        The same recording with no artifact in the EEG.
    beats : Beats
        The R peaks.
    stimuli : ndarray, shape (n_stimuli,)
        The times of the stimuli, in seconds.
    amplitudes : ndarray, shape (n_stimuli,)
        The amplitude of the response to each stimulus, with a mean of about 1.
    response : mne.Evoked
        The evoked response at an amplitude of 1.
    alpha_envelope : ndarray, shape (n_times,)
        The slow envelope of the occipital alpha.
    movements : ndarray, shape (n_movements,)
        The times at which the head moves, in seconds.
    volumes : ndarray, shape (n_volumes,) | None
        The true onset in seconds of each fMRI volume that begins within the recording. None if
        there is no gradient artifact.
    without_gradient : mne.io.Raw | None
        The recording with the EEG and the pulse artifact only. None if there is no gradient
        artifact.
    discharges : ndarray, shape (n_eeg_channels, n_times) | None
        The epileptiform discharges in volts, which are part of ``truth``. None if there are none.
    """

    raw: mne.io.RawArray
    truth: mne.io.RawArray
    beats: Beats
    stimuli: Array
    amplitudes: Array
    response: mne.EvokedArray
    alpha_envelope: Array
    movements: Array
    volumes: Array | None = None
    without_gradient: mne.io.RawArray | None = None
    discharges: Array | None = None

    def __repr__(self) -> str:
        return (
            f"<ScannerEEG | {len(self.raw.ch_names)} channels, {self.raw.duration:.0f} s, "
            f"{len(self.beats)} beats, {len(self.stimuli)} stimuli>"
        )


def simulate_scanner_eeg(
    *,
    duration: float = 120.0,
    sfreq: float = 250.0,
    n_channels: int = 32,
    heart_rate: float = 65.0,
    variability: float = 0.05,
    ectopic: float = 0.0,
    artifact_db: float | None = 8.0,
    shape: str = "typical",
    n_movements: int = 0,
    ecg: bool = False,
    n_references: int = 0,
    stimulus_interval: tuple[float, float] | None = (0.8, 1.6),
    gradient: bool | Mapping[str, Any] = False,
    rhythm: str = "sinus",
    changes: Sequence[Change] = (),
    discharges: Discharges | None = None,
    n_muscle_bursts: int = 0,
    random_state: Seed = None,
) -> ScannerEEG:
    """Simulate EEG with a pulse artifact and, if asked for, a gradient artifact.

    The EEG is 1/f activity, waxing and waning occipital alpha, and visual evoked potentials that
    vary from trial to trial, all from dipoles in a spherical head. The artifact is a damped
    oscillation of the head after each beat, plus the pulsation of scalp arteries; see
    :footcite:t:`MullingerEtAl2013` for its physical causes. Its amplitude, latency and waveform
    vary from beat to beat, and its amplitude also with breathing and a slow drift. The model is
    this package's own, and was not fitted to data.

    Parameters
    ----------
    duration : float
        The length in seconds.
    sfreq : float
        The sampling rate in Hz.
    n_channels : int
        The number of EEG channels, up to 256. They are spread evenly over the scalp.
    heart_rate : float
        The mean heart rate, in beats a minute.
    variability : float
        The standard deviation of the beat-to-beat intervals, as a fraction of their mean.
    ectopic : float
        The fraction of beats that are premature. The ECG shows them as ventricular complexes.
    artifact_db : float | None
        The ratio of the pulse artifact's power to the EEG's, in dB. None adds no artifact.
    shape : "typical" | "compact" | "spread" | "long"
        An artifact with 8 sources, with 2, with 20, or with 8 that last into the next beat.
    n_movements : int
        How many times the head moves to a new position. Each movement adds a transient, which
        counts as artifact, and changes the artifact's topography.
    ecg : bool
        Whether to add the channel ``ECG``. As in a magnet, its T wave is taller than its R wave.
    n_references : int
        How many carbon-wire loops to add, as ``misc`` channels ``CWL1``, ``CWL2`` and so on.
    stimulus_interval : tuple of float | None
        The shortest and the longest time between stimuli, in seconds. None adds no stimuli.
    gradient : bool | dict
        Whether to add a gradient artifact to ``raw``, or the settings of :func:`add_gradient` for
        it. It follows the simulation's head movements. Real recordings of it have an ``sfreq`` of
        about 5000. The EEG of ``raw``, ``without_gradient`` and ``truth`` then also gets the same
        2 µV of broadband muscle activity and amplifier noise.
    rhythm : "sinus" | "bigeminy" | "fibrillation"
        The heart's rhythm. In bigeminy every second beat is ectopic. In atrial fibrillation the
        intervals are independent, with an SD of 22%. ``ectopic`` applies to the sinus rhythm alone.
    changes : list of Change
        Sudden or slow changes of the pulse artifact, the heart rate or the ECG.
    discharges : Discharges | None
        Epileptiform discharges to add to the EEG. They do not count towards ``artifact_db``.
    n_muscle_bursts : int
        How many bursts of muscle activity to add to the ECG, each about as tall as its R wave.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. For a given seed, the EEG does not depend on the settings of the artifacts, apart
        from that broadband noise.

    Returns
    -------
    ScannerEEG
        The recording and its ground truth.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> simulation = simulate_scanner_eeg(duration=30, artifact_db=8, random_state=0)
    >>> eeg = simulation.truth.get_data()
    >>> artifact = simulation.raw.get_data() - eeg
    >>> print(f"The artifact is {artifact.std() / eeg.std():.1f} times the EEG.")
    The artifact is 2.5 times the EEG.
    """
    check_number("duration", duration, _MIN_DURATION)
    check_number("sfreq", sfreq, _MIN_SFREQ)
    check_number("n_channels", n_channels, 1, max(_MONTAGE_SIZES), whole=True)
    check_number("heart_rate", heart_rate, *heart.HEART_RATE_LIMITS)
    check_number("variability", variability, 0, heart.MAX_VARIABILITY)
    check_number("ectopic", ectopic, 0, _MAX_ECTOPIC)
    check_number("artifact_db", artifact_db, *pulse.ARTIFACT_DB_LIMITS, also=[None])
    check_option("shape", shape, tuple(pulse.SHAPES))
    check_number("n_movements", n_movements, 0, whole=True)
    check_number("n_references", n_references, 0, _MAX_REFERENCES, whole=True)
    check_option("rhythm", rhythm, heart.RHYTHMS)
    check_number("n_muscle_bursts", n_muscle_bursts, 0, whole=True)
    changes = sorted_changes(changes, duration)
    if discharges is not None and not isinstance(discharges, Discharges):
        raise TypeError(f"discharges must be a simulation.Discharges or None; got {discharges!r}.")
    if stimulus_interval is not None:
        check_number("The shortest stimulus_interval", stimulus_interval[0], _MIN_STIMULUS_INTERVAL)
        check_number("The longest stimulus_interval", stimulus_interval[1], stimulus_interval[0])
    n_times = round(duration * sfreq)
    check_size(n_channels, n_times)
    scan_settings = _scan_settings(gradient)
    volumes = None
    if scan_settings is not None:
        timing = {name: scan_settings[name] for name in _SCAN_TIMING}
        volumes = plan_scan(n_times, sfreq, **timing).volumes
    rng = as_generator(random_state)
    # Separate streams keep each part the same when the settings of another change.
    brain_rng, heart_rng, pulse_rng, loop_rng = rng.spawn(4)
    info, electrodes = _make_channels(n_channels, sfreq, ecg, n_references)

    truth = np.zeros((info["nchan"], n_times))
    eeg = truth[:n_channels]
    eeg[:] = brain.background(brain_rng, electrodes, n_times, sfreq)
    alpha_topographies, alpha, alpha_envelope = brain.alpha(brain_rng, electrodes, n_times, sfreq)
    vep_topographies, vep_waves = brain.visual_response(electrodes, sfreq)
    onsets = _stimulus_onsets(brain_rng, stimulus_interval, duration, sfreq)
    onsets = onsets[onsets + vep_waves.shape[1] <= n_times]
    amplitudes = brain_rng.gamma(_TRIAL_AMPLITUDE_SHAPE, 1 / _TRIAL_AMPLITUDE_SHAPE, len(onsets))
    responses = np.zeros((len(vep_waves), n_times))
    for onset, amplitude in zip(onsets, amplitudes, strict=True):
        responses[:, onset : onset + vep_waves.shape[1]] += amplitude * vep_waves
    eeg += np.hstack([alpha_topographies, vep_topographies]) @ np.vstack([alpha, responses])

    r_peaks, is_ectopic = _heartbeats(
        heart_rng, rhythm, duration, heart_rate, variability, ectopic, changes
    )
    movements = np.sort(heart_rng.uniform(*_MOVEMENT_SPAN, n_movements)) * duration
    times = np.arange(n_times) / sfreq
    if ecg:
        truth[n_channels] = heart.ecg_signal(heart_rng, r_peaks, is_ectopic, n_times, sfreq)
        truth[n_channels] *= gain_over_time(changes, [change.ecg_gain for change in changes], times)
        if n_muscle_bursts:
            truth[n_channels] += heart.muscle_bursts(heart_rng, n_muscle_bursts, n_times, sfreq)

    sources = pulse.pulse_sources(pulse_rng, r_peaks, pulse.SHAPES[shape], n_times, sfreq)
    topographies = pulse.pulse_topographies(pulse_rng, electrodes, pulse.SHAPES[shape])
    target_rms = 0 if artifact_db is None else 10 ** (artifact_db / 20) * eeg.std()
    # The power of A s, summed over channels, is trace(A' A cov(s)).
    artifact_rms = np.sqrt(np.sum(topographies.T @ topographies * np.cov(sources)) / n_channels)
    change_rng = pulse_rng.spawn(1)[0]
    for change in changes:
        if change.new_waveform:
            new = pulse.pulse_sources(change_rng, r_peaks, pulse.SHAPES[shape], n_times, sfreq)
            sources += progress(change, times) * (new - sources)
    sources *= target_rms / artifact_rms
    sources *= gain_over_time(changes, [change.gain for change in changes], times)
    head_modes = sources[: pulse.SHAPES[shape].n_head_modes]
    transients = pulse.movement_transients(pulse_rng, movements, len(head_modes), n_times, sfreq)
    head_modes += sources.std() * transients
    if n_references:
        truth[-n_references:] = _carbon_wire_loops(loop_rng, head_modes, n_references)
    artifact = pulse.project_to_scalp(pulse_rng, topographies, sources, movements, sfreq)
    for change in changes:
        turn_topographies(change_rng, artifact, change, sfreq)
    added_discharges = None
    if discharges is not None:
        added_discharges = discharge_signal(brain_rng, discharges, electrodes, n_times, sfreq)
        eeg += added_discharges
    data = truth.copy()
    data[:n_channels] += artifact
    del artifact

    stimuli = onsets / sfreq
    without_gradient = None
    if scan_settings is None:
        raw = _make_raw(data, info, stimuli)
    else:
        floor_rng, gradient_rng = rng.spawn(2)
        for row in range(n_channels):
            floor = brain.broadband_floor(floor_rng, n_times, sfreq)
            truth[row] += floor
            data[row] += floor
        without_gradient = _make_raw(data, info, stimuli)
        scan_settings["movements"] = movements
        if scan_settings["random_state"] is None:
            scan_settings["random_state"] = gradient_rng
        raw = add_gradient(without_gradient, **scan_settings)

    is_recorded = (r_peaks >= 0) & (r_peaks < (n_times - 1) / sfreq)
    eeg_info = mne.pick_info(info, range(n_channels), verbose="error")
    vep = vep_topographies @ vep_waves
    return ScannerEEG(
        raw=raw,
        truth=_make_raw(truth, info, stimuli),
        beats=Beats(r_peaks[is_recorded], reference="R peak", duration=n_times / sfreq),
        stimuli=stimuli,
        amplitudes=amplitudes,
        response=mne.EvokedArray(vep, eeg_info, comment="visual", verbose="error"),
        alpha_envelope=alpha_envelope,
        movements=movements,
        volumes=volumes,
        without_gradient=without_gradient,
        discharges=added_discharges,
    )


def _heartbeats(
    rng: np.random.Generator,
    rhythm: str,
    duration: float,
    rate: float,
    variability: float,
    ectopic: float,
    changes: list[Change],
) -> tuple[Array, Array]:
    """Return the R peaks and which are ectopic. A change of rate warps a steady heart's time."""
    if all(change.heart_rate is None for change in changes):
        return heart.heartbeats(rng, rhythm, duration, rate, variability, ectopic)
    times, clock = heart_clock(changes, rate, duration)
    steady, is_ectopic = heart.heartbeats(rng, rhythm, clock[-1], rate, variability, ectopic)
    is_kept = steady < clock[-1]
    return np.interp(steady[is_kept], clock, times), is_ectopic[is_kept]


def _scan_settings(gradient: bool | Mapping[str, Any]) -> dict[str, Any] | None:
    """Return all settings of ``add_gradient``, with its defaults, or None for no artifact."""
    _, *parameters = inspect.signature(add_gradient).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    if isinstance(gradient, bool | np.bool_):
        return defaults if gradient else None
    if not isinstance(gradient, Mapping):
        raise ValueError(
            f"gradient must be True, False or a dict of add_gradient's settings; got {gradient!r}."
        )
    if "movements" in gradient:
        raise ValueError(
            "gradient cannot set movements, since both artifacts follow one head. Use n_movements."
        )
    for name in gradient:
        check_option("A key of gradient", name, [key for key in defaults if key != "movements"])
    return defaults | dict(gradient)


def _stimulus_onsets(
    rng: np.random.Generator, interval: tuple[float, float] | None, duration: float, sfreq: float
) -> Array:
    """Return the sample of each stimulus. The last ones lie beyond the end of the recording."""
    if interval is None:
        return np.empty(0, int)
    intervals = rng.uniform(*interval, int(duration / interval[0]) + 1)
    return np.rint(np.cumsum(intervals) * sfreq).astype(int)


def _carbon_wire_loops(rng: np.random.Generator, head_modes: Array, n_loops: int) -> Array:
    """Return the signals of loops that are insulated from the scalp, so record only head motion."""
    n_modes, n_times = head_modes.shape
    gains = rng.normal(size=(n_loops, n_modes)) * _LOOP_MODE_RATIO ** np.arange(n_modes)
    return gains @ head_modes + _LOOP_NOISE_RMS * rng.normal(size=(n_loops, n_times))


def _make_raw(data: Array, info: mne.Info, stimuli: Array) -> mne.io.RawArray:
    raw = mne.io.RawArray(data, info, verbose="error")
    return raw.set_annotations(mne.Annotations(stimuli, 0, ["visual"] * len(stimuli)))


def _make_channels(
    n_channels: int, sfreq: float, ecg: bool, n_references: int
) -> tuple[mne.Info, Array]:
    """Return the measurement info, and the electrodes' positions on a sphere of radius 1."""
    montage_size = next(size for size in _MONTAGE_SIZES if size >= n_channels)
    montage = mne.channels.make_standard_montage(f"biosemi{montage_size}")
    positions = np.array(list(montage.get_positions()["ch_pos"].values()))
    positions /= np.linalg.norm(positions, axis=1, keepdims=True)
    # Farthest-point sampling: each next electrode is the farthest from those already chosen.
    chosen = [int(np.argmax(positions @ _FIRST_ELECTRODE))]
    while len(chosen) < n_channels:
        chosen.append(int(np.argmin(np.max(positions @ positions[chosen].T, axis=1))))
    chosen.sort()

    types = {montage.ch_names[index]: "eeg" for index in chosen}
    if ecg:
        types["ECG"] = "ecg"
    types |= {f"CWL{index + 1}": "misc" for index in range(n_references)}
    info = mne.create_info(list(types), sfreq, list(types.values()))
    info.set_montage(montage, verbose="error")
    return info, positions[chosen]
