"""Finding head movements in cleaned EEG: spans in which most channels are far louder than usual.

In the scanner's field a movement induces voltages in all leads, whereas a blink or an electrode's
pop is large in only a few. The method is this package's own; see "Movements" in
``docs/methods/bcg-remover.md``.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfftfreq
from scipy.ndimage import median_filter
from scipy.signal.windows import hann

from .._typing import Array

#: The most channels that a caller need hand in, evenly spread, which bounds the cost.
MAX_CHANNELS = 16
#: The power is measured in Hann windows of this many seconds, about as long as a jerk, of which
#: this many overlap.
_WINDOW = 1.0
_OVERLAP = 4
#: The band in Hz. Below it lies drift, and above it little of a movement.
_BAND = (2.0, 30.0)
#: The alpha rhythm comes and goes in all channels at once, so its band counts with only this
#: weight. Chosen by judgement.
_ALPHA_BAND = (8.0, 13.0)
_ALPHA_WEIGHT = 0.1
#: A channel's usual power is its median over this many seconds, so that a stage of sleep is no
#: movement. Chosen by judgement.
_USUAL_DURATION = 120.0
#: A movement reaches this multiple of the usual power in half the channels. Real EEG with blinks
#: and alpha bursts reaches 3.7, and three real movements in a scanner 7 to 22.
_PEAK_RATIO = 5.0
#: It lasts for as long as the power stays above this multiple. Chosen by judgement.
_EDGE_RATIO = 2.0
#: The samples of each channel in the windows that are read at once. It affects only speed and
#: memory.
_CHUNK_SAMPLES = 2**14


def find_movements(read: Callable[[int, int], Array], spans: Array, sfreq: float) -> Array:
    """Return the start and stop of each movement in samples, shape (n_movements, 2).

    ``read`` gives the channels from one sample to another, and ``spans`` has the start and stop of
    each stretch of good data. Windows with a NaN, and those that are partly flat, are passed over.
    """
    size = min(round(_WINDOW * sfreq), np.diff(spans).max(initial=0))
    if size < _OVERLAP:
        return np.empty((0, 2), int)
    n_at_once = max(1, _CHUNK_SAMPLES // size)
    limits, powers = [], []
    for first, stop in spans[np.diff(spans)[:, 0] >= size]:
        n_steps = int(np.ceil(_OVERLAP * (stop - first - size) / size))
        starts = np.rint(np.linspace(first, stop - size, n_steps + 1)).astype(int)
        cuts = np.r_[first, (starts[:-1] + starts[1:] + size) // 2, stop]
        limits.append(np.column_stack([cuts[:-1], cuts[1:]]))
        for chunk in np.split(starts, range(n_at_once, len(starts), n_at_once)):
            x = read(chunk[0], chunk[-1] + size)
            windows = sliding_window_view(x, size, axis=1)[:, chunk - chunk[0]]
            powers.append(_powers(windows, sfreq))
    weighted, total = np.concatenate(powers, axis=-1)
    # A channel with more NaN than the others is left out, so that it hides no movement.
    n_finite = np.isfinite(total).sum(1)
    is_whole = n_finite >= np.median(n_finite)
    weighted, total = weighted[is_whole], total[is_whole]
    is_measured = np.isfinite(total).all(0)
    ratios = _ratios(weighted[:, is_measured], total[:, is_measured])
    return _loud_spans(np.vstack(limits)[is_measured], ratios)


def overlaps(starts: Array, stops: Array, spans: Array) -> Array:
    """Return whether each of some intervals overlaps any of ``spans``, shape (n_spans, 2)."""
    begun = np.searchsorted(np.sort(spans[:, 0]), stops, "left")
    return begun > np.searchsorted(np.sort(spans[:, 1]), starts, "right")


def window_spectra(windows: Array, sfreq: float, band: tuple[float, float]) -> tuple[Array, Array]:
    """Return the frequencies of a band, rounded to whole Hz, and each window's power at them.

    That is the Hann periodogram, unscaled, of the window less its linear trend.
    """
    freqs, basis = _fourier_basis(windows.shape[-1], sfreq, band)
    centred = windows - windows[..., :1]  # A constant then has no power at all.
    parts = (centred @ basis.astype(windows.dtype, copy=False)) ** 2
    return freqs, parts[..., : len(freqs)] + parts[..., len(freqs) :]


@lru_cache(4)
def _fourier_basis(size: int, sfreq: float, band: tuple[float, float]) -> tuple[Array, Array]:
    """Return the frequencies, and their waves as columns. For so few, an FFT takes longer."""
    freqs = rfftfreq(size, 1 / sfreq).round()
    bins = np.flatnonzero((freqs >= band[0]) & (freqs <= band[1]))
    angles = 2 * np.pi / size * np.outer(bins, np.arange(size))
    waves = np.vstack([np.cos(angles), np.sin(angles)]) * hann(size, sym=False)
    return freqs[bins], np.ascontiguousarray(without_line(waves).T)


def without_line(x: Array) -> Array:
    """Return each row less its least-squares line, in a tenth of the time of SciPy's detrend."""
    ramp = np.linspace(-1, 1, x.shape[-1])
    lines = np.array([np.ones_like(ramp), ramp], np.result_type(x.dtype, np.float32))
    return x - x @ lines.T / np.sum(lines**2, axis=1) @ lines


def _powers(windows: Array, sfreq: float) -> Array:
    """Return the power with little alpha, and with all of it, shape (2, n_channels, n_windows)."""
    with np.errstate(invalid="ignore"):  # An infinite sample gives NaN, as is meant.
        freqs, spectra = window_spectra(windows, sfreq, _BAND)
    is_alpha = (freqs >= _ALPHA_BAND[0]) & (freqs <= _ALPHA_BAND[1])
    weights = np.column_stack([np.where(is_alpha, _ALPHA_WEIGHT, 1), np.ones(len(freqs))])
    powers = np.moveaxis(spectra @ weights.astype(windows.dtype), -1, 0)
    # The edge of a dropout is a step in all channels, but no movement.
    is_flat = (windows[..., 1:] == windows[..., :-1]).all(0)
    powers[..., is_flat.mean(1) > 1 / (4 * _OVERLAP)] = np.nan
    return powers


def _ratios(weighted: Array, total: Array) -> Array:
    """Return for each window the multiple of their usual power that half the channels reach."""
    sparse = total[:, ::_OVERLAP]
    size = round(_USUAL_DURATION / _WINDOW) | 1
    if not sparse.size:
        return np.empty(0)
    if sparse.shape[1] <= size:
        usual = np.median(total, axis=1, keepdims=True)
    else:
        usual = np.array([median_filter(row, size, mode="mirror") for row in sparse])
        usual = usual[:, np.arange(total.shape[1]) // _OVERLAP]
    is_live = (usual > 0).all(1)
    if not is_live.any():
        return np.zeros(total.shape[1])
    ratios = np.sort(weighted[is_live] / usual[is_live], axis=0)
    # Of two channels both must be loud, for one may be frontal.
    return ratios[len(ratios) // 2 if len(ratios) > 2 else 0]


def _loud_spans(limits: Array, ratios: Array) -> Array:
    """Join the ``limits`` of adjacent loud windows, and keep the spans that reach the peak."""
    is_loud = ratios > _EDGE_RATIO
    limits, ratios = limits[is_loud], ratios[is_loud]
    if not len(limits):
        return limits
    firsts = np.flatnonzero(np.r_[True, limits[1:, 0] > limits[:-1, 1]])
    spans = np.column_stack([limits[firsts, 0], np.maximum.reduceat(limits[:, 1], firsts)])
    return spans[np.maximum.reduceat(ratios, firsts) > _PEAK_RATIO]
