"""Checks of the recording and of the initial taps that ``ConvolutiveBSS`` is given."""

import numpy as np
from numpy.typing import ArrayLike

from ..._log import warn
from ..._typing import Array
from ...containers.recording import Recording
from ...dsp.channels import distinct_channels, shared_power
from .preprocessing import MIN_SPAN_DURATION, TrainingAudio, make_resampler, select_excerpts

# The values below are chosen by judgement, unless their comment says otherwise.

#: The most sensors. The time to fit the taps grows with the cube of their number.
MAX_SENSORS = 8
#: The least data to fit on, in seconds.
MIN_SECONDS = 2.0
#: The most data to fit on, in seconds, which bounds the time and memory of a fit.
_MAX_TRAINING_DURATION = 120.0
#: A sensor has dropped out if it is constant for a window of this many seconds, and another is not.
_DROPOUT_WINDOW = 0.5
#: The most initial taps: the longest ``length``, 0.032 s, at the highest rate, 8 kHz.
_MAX_TAPS = 256
#: Two sensors have a source in common if they share this much of their power. Unrelated recordings
#: of 2 s or more share up to 0.05, and the scenes of benchmarks/sensor_scenes.py 0.13 or more.
_MIN_SHARED_POWER = 0.08


def read_training_data(recording: Recording, ch_names: list[str]) -> TrainingAudio:
    """Return the data to fit on. Raise an error if the sensors cannot be separated."""
    n_channels = len(ch_names)
    if not 2 <= n_channels <= MAX_SENSORS:
        hint = "For one, use HeartLungSeparator." if n_channels == 1 else "Choose some with picks=."
        raise ValueError(
            f"ConvolutiveBSS needs 2 to {MAX_SENSORS} sensors; got {n_channels}. {hint}"
        )
    x = recording.read()
    sfreq = make_resampler(recording.sfreq).sfreq
    excerpts = select_excerpts(x, recording, _MAX_TRAINING_DURATION)
    duration = sum(excerpt.shape[1] for excerpt in excerpts) / sfreq
    if duration < MIN_SECONDS:
        raise ValueError(
            f"The recording is too short: it has {duration:.2f} s outside BAD_ spans, in stretches "
            f"of {MIN_SPAN_DURATION:g} s or more. ConvolutiveBSS needs at least {MIN_SECONDS:g} s."
        )
    x = recording.good_samples(x)
    if not np.ptp(x, axis=1).any():
        raise ValueError("All sensors are silent, so there is nothing to separate.")
    problems = distinct_channels(x, ch_names)[1]
    if problems:
        raise ValueError(
            f"ConvolutiveBSS needs sensors that differ, but {', '.join(problems)}. Leave it out "
            "with picks=, or use HeartLungSeparator, which does so itself."
        )
    _warn_of_dropouts(x, ch_names, recording.sfreq)
    training = TrainingAudio.from_excerpts(excerpts, sfreq)
    if not _shares_with_first(training).any():
        warn(
            f"No sensor has a source in common with channel {ch_names[0]}, so its sounds cannot be "
            "unmixed. Choose sensors that were recorded together."
        )
    return training


def related_sensors(recording: Recording) -> Recording:
    """Return the first sensor, and the others that have a source in common with it."""
    excerpts = select_excerpts(recording.read(), recording, _MAX_TRAINING_DURATION)
    training = TrainingAudio.from_excerpts(excerpts, make_resampler(recording.sfreq).sfreq)
    return recording.select(recording.rows[np.r_[True, _shares_with_first(training)]])


def _shares_with_first(training: TrainingAudio) -> Array:
    return shared_power(training.excerpts, training.sfreq) > _MIN_SHARED_POWER


def _warn_of_dropouts(x: Array, ch_names: list[str], sfreq: float) -> None:
    length = round(_DROPOUT_WINDOW * sfreq)
    windows = x[:, : x.shape[1] // length * length].reshape(len(x), -1, length)
    is_flat = np.ptp(windows, axis=2) == 0
    durations = _DROPOUT_WINDOW * np.sum(is_flat & ~is_flat.all(0), axis=1)
    for name, duration in zip(ch_names, durations, strict=True):
        if duration:
            warn(f"Channel {name} is silent for {duration:g} s. Mark that time as BAD_.")


def check_initial_taps(init: ArrayLike, n_channels: int) -> Array:
    """Return ``init`` as an array of shape (n_channels, 2, n_taps), or raise an error."""
    taps = np.asarray(init, float)
    if taps.ndim != 3 or taps.shape[:2] != (n_channels, 2) or not 1 <= taps.shape[2] <= _MAX_TAPS:
        raise ValueError(
            f"init must have the shape ({n_channels}, 2, 1 to {_MAX_TAPS}); got {taps.shape}."
        )
    if not (np.isfinite(taps).all() and taps.any((0, 2)).all()):
        raise ValueError("init must be finite, and have a non-zero tap for each source.")
    return taps
