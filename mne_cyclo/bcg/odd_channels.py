"""Naming the channels that are far out of line with the others of their type.

The check is this package's own: see "Odd channels" in ``docs/methods/bcg-remover.md``.
"""

import numpy as np
from scipy.ndimage import median_filter

from .._threads import for_chunks
from .._typing import Array
from ..containers import Container
from ..containers.base import join_names
from ..containers.recording import Recording
from ..dsp.filtering import bandpass
from ..dsp.movements import window_spectra, without_line
from ..dsp.robust import row_medians
from ..dsp.subsampling import subsample

#: The channels of these types are alike, whereas two muscles need not be.
_TYPES = ("eeg", "mag", "grad")
#: The fewest channels among which one can be out of line.
_MIN_CHANNELS = 4
#: A channel's spectrum is the median of windows of this many seconds, evenly spread, so that no
#: blink or burst of muscle counts. The least and the most windows were chosen by judgement.
_WINDOW = 1.0
_MIN_WINDOWS = 10
_MAX_WINDOWS = 40
#: The band in Hz of the EEG and the pulse artifact, and a band that holds little but noise.
_SIGNAL_BAND = (1.0, 30.0)
_NOISE_BAND = (40.0, 100.0)
#: A running median over this many bins removes the lines of the mains and of the slices.
_LINE_BINS = 9
#: A channel is large or noisy at this multiple of the others' amplitude. The channels of 16
#: patients reach 3.1.
_HIGH_RATIO = 5.0
#: A channel is flat below this share of their amplitude. One near the reference had 0.11.
_FLAT_RATIO = 0.05
#: Noise below this share of their signal's amplitude does not matter, as in the stop band of a
#: filter. Chosen by judgement.
_MIN_NOISE_RATIO = 0.02
#: Channels that are measured at once: few enough to stay in the processor's cache.
_CHUNK_CHANNELS = 8


def find_odd_channels(container: Container, recording: Recording) -> dict[str, str]:
    """Return ``"flat"``, ``"large"`` or ``"noisy"`` for each odd channel of ``recording``."""
    size = min(round(_WINDOW * recording.sfreq), recording.longest_span)
    starts = np.concatenate([np.arange(a, b - size + 1, size) for a, b in recording.spans()])
    if len(starts) < _MIN_WINDOWS or len(recording.rows) < _MIN_CHANNELS or size < _LINE_BINS:
        return {}
    windows = _read_windows(container, recording, subsample(starts, _MAX_WINDOWS), size)
    signal, noise = np.hstack(
        for_chunks(
            lambda rows: _amplitudes(windows[rows], recording.sfreq), len(windows), _CHUNK_CHANNELS
        )
    )
    types = np.array(container.info.get_channel_types(recording.rows))
    faults = np.full(len(types), "", object)
    for kind in _TYPES:
        if (alike := (types == kind) & np.isfinite(signal)).sum() >= _MIN_CHANNELS:
            faults[alike] = _faults(signal[alike], noise[alike])
    names = [container.ch_names[row] for row in recording.rows]
    return {name: fault for name, fault in zip(names, faults, strict=True) if fault}


def describe_odd_channels(odd: dict[str, str]) -> list[str]:
    """Return a warning that names the odd channels, or none if there are none."""
    if not odd:
        return []
    listed = join_names(f"{name} ({fault})" for name, fault in odd.items())
    return [
        f"Far out of line with the other channels: {listed}. Look at the traces. Mark a faulty "
        "channel as bad with info['bads'] (--bads), and clean again."
    ]


def _read_windows(container: Container, recording: Recording, starts: Array, size: int) -> Array:
    """Return some windows, (n_channels, n_windows, size), with NaN where one channel is bad."""
    if container.is_epoched:
        samples = starts[:, None] + np.arange(size)
        return np.concatenate([recording.read(block)[:, samples] for block in recording.blocks()])
    return np.stack([container.read_good(recording.rows, at, at + size) for at in starts], axis=1)


def _amplitudes(windows: Array, sfreq: float) -> Array:
    """Return each channel's usual amplitude in the signal's band, and in that of the noise.

    They are NaN for a channel that has too few good windows.
    """
    is_good: Array = np.asarray(np.isfinite(windows).all(2))
    windows[~is_good] = 0
    # Without their offset and their unit, the windows need only single precision.
    windows = windows - windows[..., :1]
    units = np.abs(windows).max((1, 2)) + np.finfo(float).tiny
    windows = (windows / units[:, None, None]).astype(np.float32)
    sizes = np.abs(bandpass(without_line(windows), sfreq, *_SIGNAL_BAND))
    spectra = window_spectra(windows, sfreq, _NOISE_BAND)[1]
    signal, noise = np.full((2, len(windows)), np.nan)
    for row in np.flatnonzero(is_good.sum(1) >= _MIN_WINDOWS):
        # The median over samples, since focal discharges can be in every window.
        signal[row] = row_medians(sizes[row, is_good[row]].ravel())
        noise[row] = median_filter(row_medians(spectra[row, is_good[row]].T), _LINE_BINS).sum()
    return np.array([signal, np.sqrt(noise) / windows.shape[-1]]) * units


def _faults(signal: Array, noise: Array) -> Array:
    """Return what is odd about each of some channels of one type, or an empty string."""
    # The pulse artifact differs tenfold over the scalp, so a channel must be beyond the quartiles.
    small = np.quantile(signal, 0.25, method="higher")
    large = np.quantile(signal, 0.75, method="lower")
    is_flat = signal <= _FLAT_RATIO * small
    if is_flat.all():
        return np.full(len(signal), "")
    is_large = (signal > _HIGH_RATIO * large) & (large > 0)
    is_noisy = noise > max(_HIGH_RATIO * np.median(noise[~is_flat]), _MIN_NOISE_RATIO * large)
    return np.select([is_noisy, is_flat, is_large], ["noisy", "flat", "large"], "")
