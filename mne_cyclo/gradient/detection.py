"""A quick test of whether the gradient artifact is in a recording, for the pulse cleaners' guard.

The artifact repeats with every slice, so its spectrum is a comb of lines that dwarfs the EEG (Allen
et al. 2000). The constants were chosen by judgement, so that the mains, a pump and the faint lines
that a removal leaves do not count.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.signal import get_window

from .._typing import Array
from ..containers.recording import Recording
from ..dsp.subsampling import subsample
from .background import MAINS_FREQS

#: The test looks at so many windows of so many seconds, in so many channels. The artifact is there
#: if half of the channels show a comb in this share of the windows.
_N_WINDOWS = 40
_WINDOW = 2.0
_N_CHANNELS = 4
_MIN_SHARE_OF_WINDOWS = 0.05
#: The band in Hz in which the EEG is measured, and the frequencies above which the artifact's power
#: is summed and its lines are counted.
_EEG_BAND = (1.0, 30.0)
_POWER_FROM = 6.0
_LINES_FROM = 16.0
#: Frequencies within this many Hz of a harmonic of the mains are left out.
_MAINS_WIDTH = 2.0
#: A comb has this many times the EEG's power, and at least this many lines.
_MIN_POWER_RATIO = 100.0
_MIN_LINES = 4
#: A line is this many times the median of so many bins around it, and this share of the highest.
_LINE_CONTRAST = 20.0
_N_NEIGHBOURS = 41
_MIN_LINE_SHARE = 1e-3


def has_gradient(recording: Recording) -> bool:
    """Tell whether a comb of lines, other than those of the mains, dwarfs the EEG."""
    size = int(_WINDOW * recording.sfreq)
    starts = np.concatenate([np.arange(a, b - size + 1, size) for a, b in recording.spans()] + [[]])
    if not len(starts):
        return False
    starts = subsample(starts, _N_WINDOWS).astype(int)
    freqs = fft.rfftfreq(size, 1 / recording.sfreq)
    taper = get_window("blackmanharris", size)
    votes = []
    for row in subsample(np.arange(len(recording.rows)), _N_CHANNELS):
        windows = recording.read(slice(row, row + 1))[0, starts[:, None] + np.arange(size)]
        power = np.abs(fft.rfft((windows - windows.mean(1, keepdims=True)) * taper)) ** 2
        votes.append(_are_combs(power, freqs))
    n_combs = np.sum(np.mean(votes, axis=0) >= 0.5)
    return bool(n_combs >= max(1, _MIN_SHARE_OF_WINDOWS * len(starts)))


def _are_combs(spectra: Array, freqs: Array) -> Array:
    counts = freqs > _POWER_FROM
    for mains in MAINS_FREQS:
        counts &= np.abs(freqs - mains * np.maximum(1, np.round(freqs / mains))) > _MAINS_WIDTH
    # The median is that of the EEG between the lines. The factor makes it the band's total.
    in_band = (freqs >= _EEG_BAND[0]) & (freqs <= _EEG_BAND[1])
    eeg = np.median(spectra[:, in_band], axis=1) * in_band.sum()
    is_comb = (spectra[:, counts].sum(1) > _MIN_POWER_RATIO * eeg) & (eeg > 0)
    for index in np.flatnonzero(is_comb):
        is_comb[index] = _has_lines(spectra[index], freqs, counts, eeg[index])
    return is_comb


def _has_lines(power: Array, freqs: Array, counts: Array, eeg: float) -> bool:
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]), False]
    stands_out = power > _LINE_CONTRAST * median_filter(power, _N_NEIGHBOURS, mode="reflect")
    is_strong = power > max(eeg, _MIN_LINE_SHARE * power[counts].max())
    is_line = is_peak & counts & (freqs > _LINES_FROM) & stands_out & is_strong
    return bool(is_line.sum() >= _MIN_LINES)
