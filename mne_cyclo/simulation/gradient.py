"""The simulated gradient artifact: what an echo-planar (EPI) sequence induces in EEG leads.

By Faraday's law a lead records a weighted sum of dG/dt over the three gradient axes, with weights
that depend on the position of the head (Yan et al., 2009). Allen et al. (2000) describe this
artifact and the smaller one of the radio-frequency (RF) pulses. ``simulation.sequences`` has what
the scanner plays. The mechanical vibration is this package's own model, and every constant was
chosen by judgement. Times are in seconds and frequencies in Hz. A pair is a uniform range unless
its comment says otherwise.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from .._checks import check_number, check_option
from .._typing import Array
from . import amplifier, sequences
from .heart import BREATHING_FREQUENCY
from .noise import smooth_noise
from .sequences import N_AXES, RF, Protocol

#: Limits on the settings of a scan.
_EARLIEST_START = -3600
_MAX_SLICES = 1000
_SLICE_DURATION_LIMITS = (0.02, 1)
_MAX_CLOCK_ERROR = 0.01
#: A scan of unspecified length ends at least this long before the recording does.
_END_MARGIN = 3
#: Keeps rounding error from dropping a slice, as in 4.1 * 30 = 122.99999999999999.
_COUNT_TOLERANCE = 1e-6

#: The peak of the rectified RF pulse over that of the gradients, and its relative SD over slices.
_RF_SIZE = 0.02
_RF_SLICE_SD = 0.3

#: Each axis drives one mechanical resonance: its frequency, its decay time, and its peak over that
#: of the gradients.
_VIBRATION_FREQUENCIES = (30, 250)
_VIBRATION_DECAYS = (0.01, 0.03)
_VIBRATION_SIZE = 0.015
#: A slice's response is computed for this long after its end: ten of the longest decay times.
_RINGING_DURATION = 0.3

#: The head turns about this many axes. Its pose is in units of the relative change of a lead's gain
#: (SD over leads) that it causes.
_N_ROTATIONS = 3
#: The SD of the slow drift about each axis, and its time scale.
_DRIFT_SD = 0.002
_DRIFT_TIME_SCALE = 30
#: The peak of the nodding with each breath.
_BREATHING_MODULATION = 0.001
#: The lasting change of pose at a movement, and the time that it takes.
_MOVEMENT_STEP = 0.03
_MOVEMENT_DURATION = 0.4
#: The rate at which the pose is computed.
_POSE_SFREQ = 50

#: The artifact is made this many samples at a time, to bound the memory.
_BLOCK_SIZE = 2**14


class ScanTiming(NamedTuple):
    """The timing of a scan, in seconds of the EEG's clock from its first sample.

    ``slice_onsets`` has the slices of all volumes in turn. ``volumes`` has the onsets of only those
    volumes whose nearest sample was recorded. ``preparation`` is the time before each volume that
    a prepulse or labelling takes up.
    """

    slice_onsets: Array
    volumes: Array
    n_slices: int
    slice_duration: float
    clock_error: float
    sequence: str
    preparation: float


class _Train(NamedTuple):
    """A part of a sequence: each source's response to it, its onsets and its RF pulses' sizes."""

    response: Array
    onsets: Array
    rf_sizes: Array


def plan_scan(
    n_times: int,
    sfreq: float,
    *,
    start: float,
    n_volumes: float | None,
    n_slices: int,
    slice_duration: float,
    pause: ArrayLike,
    clock_error: float,
    sequence: str,
) -> ScanTiming:
    """Check the timing settings of ``add_gradient``, and return when slices and volumes begin."""
    check_number("start", start, _EARLIEST_START)
    check_number("n_slices", n_slices, 1, _MAX_SLICES, whole=True)
    check_number("n_volumes", n_volumes, 1, also=[None])
    check_number("slice_duration (in seconds)", slice_duration, *_SLICE_DURATION_LIMITS)
    check_number("clock_error (a ratio, not ppm)", clock_error, -_MAX_CLOCK_ERROR, _MAX_CLOCK_ERROR)
    pauses = as_seconds("pause", pause)
    if not pauses.size or pauses.min() < 0:
        raise ValueError(f"pause must be 0 or more seconds after each volume; got {pause!r}.")
    preparation = _preparation_time(sequence, float(pauses.min()), slice_duration)
    duration = n_times / sfreq
    if start >= duration:
        raise ValueError(
            f"The scan starts at {start:g} s, but the data end at {duration:g} s. Lower start."
        )

    stretch = 1 + clock_error
    acquisition = n_slices * slice_duration
    if pauses.ndim:
        n_volumes = len(pauses) if n_volumes is None else n_volumes
        if len(pauses) != math.ceil(n_volumes):
            raise ValueError(
                f"pause has {len(pauses)} values for {math.ceil(n_volumes)} volumes. "
                "Give one for each volume, or a single number."
            )
        offsets = np.r_[0, np.cumsum(acquisition + pauses[:-1])]
    else:
        period = acquisition + float(pauses)
        if n_volumes is None:
            latest_offset = (duration - _END_MARGIN - start) / stretch - acquisition
            n_volumes = math.floor(latest_offset / period) + 1
            if n_volumes < 1:
                raise ValueError(
                    f"No volume of {acquisition:g} s fits between start={start:g} s and "
                    f"{_END_MARGIN} s before the end of the data at {duration:g} s. "
                    "Use longer data, lower start, or set n_volumes."
                )
        n_volumes = min(n_volumes, math.ceil((duration + preparation - start) / stretch / period))
        offsets = period * np.arange(math.ceil(n_volumes))

    onsets = start + stretch * (offsets[:, None] + slice_duration * np.arange(n_slices))
    # An aborted volume has at least its first slice.
    n_acquired = max(int(n_volumes * n_slices + _COUNT_TOLERANCE), onsets.size - n_slices + 1)
    slice_onsets = onsets.ravel()[:n_acquired]
    if slice_onsets[-1] + slice_duration <= 0:
        raise ValueError("The scan ends before the data begin. Raise start or n_volumes.")
    samples = np.rint(onsets[:, 0] * sfreq)
    volumes = onsets[(samples >= 0) & (samples < n_times), 0]
    return ScanTiming(
        slice_onsets=slice_onsets,
        volumes=volumes,
        n_slices=n_slices,
        slice_duration=slice_duration,
        clock_error=clock_error,
        sequence=sequence,
        preparation=preparation,
    )


def _preparation_time(sequence: str, pause: float, slice_duration: float) -> float:
    """Check that the sequence fits the timing, and return how long it plays before each volume."""
    check_option("sequence", sequence, sequences.SEQUENCES)
    if sequence == "multi-echo":
        shortest = sequences.N_READOUTS * _SLICE_DURATION_LIMITS[0]
        check_number("The slice_duration of a multi-echo sequence", slice_duration, shortest)
    if sequence == "prepulse":
        check_number("The pause that holds a prepulse", pause, sequences.PREPULSE_DURATION)
        return sequences.PREPULSE_DURATION
    if sequence == "asl":
        shortest, longest = sequences.LABELLING_DURATIONS
        check_number("The pause that holds the labelling", pause, shortest)
        return min(pause, longest)
    return 0.0


def as_seconds(name: str, value: ArrayLike) -> Array:
    """Return a number or a list of numbers as an array, and refuse anything else."""
    message = f"{name} must be a finite number of seconds, or a flat list of them; got {value!r}."
    try:
        seconds = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if seconds.ndim > 1 or not np.isfinite(seconds).all():
        raise ValueError(message)
    return seconds


def artifact_blocks(
    rng: np.random.Generator,
    scan: ScanTiming,
    movements: Array,
    n_channels: int,
    n_times: int,
    sfreq: float,
) -> Iterator[tuple[slice, Array]]:
    """Yield spans of samples and the artifact in each, whose peak is about 1 in the median lead.

    Lead ``c`` records ``sum_s gains[c, s] (1 + sensitivities[c, s] . pose(t)) sources[s](t)``.
    """
    # Separate streams keep the sequence and the leads the same when the timing changes.
    sequence_rng, lead_rng, rf_rng, drift_rng, movement_rng = rng.spawn(5)
    trains = _trains(sequence_rng, scan, rf_rng.lognormal(0, _RF_SLICE_SD, scan.n_slices), sfreq)
    response = trains[0].response
    gains = lead_rng.normal(size=(n_channels, len(response)))
    gains /= np.median([np.abs(lead @ response).max() for lead in gains])
    sensitivities = lead_rng.normal(size=(_N_ROTATIONS, *gains.shape))
    pose_times, pose = _head_pose(drift_rng, movement_rng, movements, n_times / sfreq)

    for first in range(0, n_times, _BLOCK_SIZE):
        span = slice(first, min(first + _BLOCK_SIZE, n_times))
        times = np.arange(span.start, span.stop) / sfreq
        sources = np.zeros((len(response), len(times)))
        for train in trains:
            events = amplifier.sample_events(train.response, train.onsets, times, scan.clock_error)
            for index, samples, values in events:
                values[RF] *= train.rf_sizes[index % len(train.rf_sizes)]
                sources[:, samples] += values
        artifact = gains @ sources
        for sensitivity, rotation in zip(sensitivities, pose, strict=True):
            artifact += (gains * sensitivity) @ (sources * np.interp(times, pose_times, rotation))
        yield span, artifact


def _trains(
    rng: np.random.Generator, scan: ScanTiming, rf_sizes: Array, sfreq: float
) -> list[_Train]:
    """Return the parts of the sequence. The first is a slice, which sets the scale of all."""
    protocol = Protocol.draw(rng)
    poles = [_resonance_pole(rng) for _ in range(N_AXES)]
    times = amplifier.grid_times(scan.slice_duration + _RINGING_DURATION)
    onsets = scan.slice_onsets
    if scan.sequence == "multi-echo":
        parts = [(protocol.multi_echo_slice(times, scan.slice_duration), onsets, rf_sizes)]
    elif scan.sequence == "alternating":
        directions = (-1) ** (np.arange(len(onsets)) // scan.n_slices)
        parts = [
            (protocol.slice(times, scan.slice_duration, sign), onsets[directions == sign], rf_sizes)
            for sign in (1, -1)
        ]
    else:
        parts = [(protocol.slice(times, scan.slice_duration), onsets, rf_sizes)]
    if scan.preparation:
        prepare = protocol.labelling if scan.sequence == "asl" else protocol.inversion
        played = prepare(
            amplifier.grid_times(scan.preparation + _RINGING_DURATION), scan.preparation
        )
        lead = scan.preparation * (1 + scan.clock_error)
        parts.append((played, onsets[:: scan.n_slices] - lead, np.ones(1)))

    trains = [_Train(_response(played, poles, sfreq), *timing) for played, *timing in parts]
    peaks = np.abs(trains[0].response).max(1, keepdims=True)
    peaks[:N_AXES] = peaks[:N_AXES].max()  # The axes keep their relative sizes.
    sizes = np.r_[np.ones(N_AXES), _RF_SIZE, np.full(N_AXES, _VIBRATION_SIZE)][:, None]
    return [
        train._replace(response=np.ascontiguousarray(train.response * sizes / peaks))
        for train in trains
    ]


def _response(played: Array, poles: list[complex], sfreq: float) -> Array:
    """Return dG/dt on each axis, the RF pulses and each axis's vibration, after the low-pass."""
    gradients = played[:N_AXES]
    # The Lorentz force on a coil is proportional to its current, and so to the gradient. A moving
    # lead's voltage is due to the velocity of the damped oscillator that this force drives.
    vibrations = [
        signal.lfilter([1, -1], [1, -2 * pole.real, abs(pole) ** 2], force)
        for pole, force in zip(poles, gradients, strict=True)
    ]
    induced = np.diff(gradients, prepend=0)
    return amplifier.anti_alias(np.vstack([induced, played[RF], *vibrations]), sfreq)


def _resonance_pole(rng: np.random.Generator) -> complex:
    """Return the pole of a mechanical resonance, on the fine grid."""
    freq = rng.uniform(*_VIBRATION_FREQUENCIES)
    decay = rng.uniform(*_VIBRATION_DECAYS)
    return np.exp((2j * np.pi * freq - 1 / decay) / amplifier.GRID_SFREQ)


def _head_pose(
    drift_rng: np.random.Generator,
    movement_rng: np.random.Generator,
    movements: Array,
    duration: float,
) -> tuple[Array, Array]:
    """Return times, and the head's rotation about each axis, shape (n_rotations, n_times)."""
    times = np.arange(math.ceil(duration * _POSE_SFREQ) + 1) / _POSE_SFREQ
    breathing_phase = drift_rng.uniform(0, 2 * np.pi)
    drift = smooth_noise(drift_rng, (len(times), _N_ROTATIONS), _DRIFT_TIME_SCALE * _POSE_SFREQ)
    pose = _DRIFT_SD * drift.T
    breathing = np.sin(2 * np.pi * BREATHING_FREQUENCY * times + breathing_phase)
    pose[0] += _BREATHING_MODULATION * breathing
    for time in movements:
        direction = movement_rng.normal(size=(_N_ROTATIONS, 1))
        progress = np.clip((times - time) / _MOVEMENT_DURATION + 0.5, 0, 1)
        step = np.sin(np.pi / 2 * progress) ** 2
        pose += _MOVEMENT_STEP * direction / np.linalg.norm(direction) * step
    return times, pose
