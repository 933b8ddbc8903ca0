"""A quick look for the gradient artifact in a recording, for the pulse cleaners' guard.

A scan is what ``evidence.py`` says it is. Where no slices can be found at all, a comb of lines that
dwarfs the EEG (Allen et al. 2000) is still a reason for doubt. The constants were chosen by
judgement, so that the mains, a pump and the faint lines that a removal leaves do not count.
"""

from enum import Enum, auto

import numpy as np
from scipy import fft
from scipy.ndimage import median_filter
from scipy.signal import get_window

from .._typing import Array
from ..containers.recording import Recording
from ..dsp.subsampling import subsample
from .background import MAINS_FREQS
from .search import N_CHANNELS, strongest_first, weighed_trains

#: The test looks at so many windows of so many seconds. A comb is there
#: if half of the channels show a comb in this share of the windows.
_N_WINDOWS = 40
_WINDOW = 2.0
_MIN_SHARE_OF_WINDOWS = 0.05
#: The band in Hz in which the EEG is measured, and the frequency above which the artifact's power
#: is summed and its lines are counted.
_EEG_BAND = (1.0, 30.0)
_LINES_FROM = 16.0
#: Slices are looked for if that power is this many times the EEG's. Less does not hide the pulse.
_LOUD_RATIO = 10.0
#: Frequencies within this many Hz of a harmonic of the mains are left out.
_MAINS_WIDTH = 2.0
#: A comb has this many times the EEG's power, and at least this many lines.
_MIN_POWER_RATIO = 100.0
_MIN_LINES = 4
#: A line is this many times the median of so many bins around it, and this share of the highest.
_LINE_CONTRAST = 20.0
_N_NEIGHBOURS = 41
_MIN_LINE_SHARE = 1e-3


class Sighting(Enum):
    """What a look for the gradient artifact has seen."""

    NOTHING = auto()
    DOUBT = auto()
    SCAN = auto()


def look_for_gradient(recording: Recording) -> Sighting:
    """Tell whether a recording holds a scan that would hide the pulse, or what may be one."""
    size = int(_WINDOW * recording.sfreq)
    starts = np.concatenate([np.arange(a, b - size + 1, size) for a, b in recording.spans()] + [[]])
    if not len(starts):
        return Sighting.NOTHING
    starts = subsample(starts, _N_WINDOWS).astype(int)
    x = recording.select(subsample(recording.rows, N_CHANNELS)).read()
    freqs = fft.rfftfreq(size, 1 / recording.sfreq)
    windows = x[:, starts[:, None] + np.arange(size)]
    windows -= windows.mean(2, keepdims=True)
    spectra = np.abs(fft.rfft(windows * get_window("blackmanharris", size))) ** 2
    counts = freqs > _LINES_FROM
    for mains in MAINS_FREQS:
        counts &= np.abs(freqs - mains * np.maximum(1, np.round(freqs / mains))) > _MAINS_WIDTH
    # The median is that of the EEG between the lines. The factor makes it the band's total.
    in_band = (freqs >= _EEG_BAND[0]) & (freqs <= _EEG_BAND[1])
    eeg = np.median(spectra[..., in_band], axis=2) * in_band.sum()
    ratios = np.divide(spectra[..., counts].sum(2), eeg, out=np.zeros_like(eeg), where=eeg > 0)
    if not _is_common(ratios > _LOUD_RATIO):
        return Sighting.NOTHING

    slopes = (np.diff(x, prepend=x[:, :1]) * recording.good).astype(np.float32)
    _, trains = weighed_trains(strongest_first(slopes), recording.sfreq)
    if any(evidence.is_scan(is_marked=False) for _, evidence in trains):
        return Sighting.SCAN
    for _, evidence in trains:
        if evidence.is_large(is_marked=False) and not evidence.is_scan(is_marked=True):
            return Sighting.NOTHING  # plainly something else, such as a stimulator
        if evidence.is_large(is_marked=True):
            return Sighting.DOUBT
    is_comb = ratios > _MIN_POWER_RATIO
    for at in zip(*np.nonzero(is_comb), strict=True):
        is_comb[at] = _has_lines(spectra[at], freqs, counts, eeg[at])
    return Sighting.DOUBT if _is_common(is_comb) else Sighting.NOTHING


def _is_common(votes: Array) -> bool:
    """Tell whether half of the channels agree in enough windows, shape (n_channels, n_windows)."""
    return bool(np.sum(votes.mean(0) >= 0.5) >= max(1, _MIN_SHARE_OF_WINDOWS * votes.shape[1]))


def _has_lines(power: Array, freqs: Array, counts: Array, eeg: float) -> bool:
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]), False]
    stands_out = power > _LINE_CONTRAST * median_filter(power, _N_NEIGHBOURS, mode="reflect")
    is_strong = power > max(eeg, _MIN_LINE_SHARE * power[counts].max())
    is_line = is_peak & counts & stands_out & is_strong
    return bool(is_line.sum() >= _MIN_LINES)
