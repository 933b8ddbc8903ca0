"""The functions that find the heart's rhythm in a recording."""

from typing import Any

import numpy as np

from .._checks import check_number
from .._log import log_level, warn
from .._threads import threads
from .._typing import Instance, Verbose
from ..containers import wrap
from ..containers.base import listed
from ..dsp.timeline import Working
from .beats import Beats
from .cycle import cycle_frequency, squared_components
from .finder import SOURCES, Finder, heart_rows


def find_beats(
    inst: Instance,
    sfreq: float | None = None,
    source: str = "auto",
    *,
    picks: Any = None,
    on_gradient: str = "raise",
    verbose: Verbose = None,
) -> Beats:
    """Find the heartbeats in an ECG, in the pulse artifact of the EEG, or in heart sounds.

    A waveform that repeats is learned on one half of the data and must be found again in the
    other, so that no rhythm is reported where there is none. Rates from 32 to 200 beats a minute
    are covered.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        At least 5 s of data, with time as the last axis. Epochs must be 3 s or longer.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    source : str
        ``"auto"`` takes ``heartbeat`` annotations, else the ECG, else the EEG, and uses the EEG
        where the ECG has gaps. ``"annotations"``, ``"ecg"`` and ``"eeg"`` take only that. An ECG
        is a channel of that type, or with ECG or EKG in its name; in an array, ``"ecg"`` takes
        every row. ``"sound"`` listens for heart sounds, as :class:`SSALocalizer` does. Any other
        text names a channel to read as an ECG.
    picks : str | list | slice | None
        The EEG channels, as in MNE. None takes all good ones.
    on_gradient : "raise" | "warn" | "ignore"
        What to do if the scanner's gradient artifact is still in the data.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Beats
        The beats, timed between samples. With no rhythm there are none, and a warning.
    """
    if not isinstance(source, str):
        raise TypeError(f"source must be one of {listed(map(repr, SOURCES))}, or a channel's name.")
    with log_level(verbose), threads():
        container = wrap(inst, sfreq)
        rows = container.eeg_rows(picks, without=heart_rows(container, source))
        if source == "sound":
            rows, on_gradient = container.signal_rows(picks), "ignore"
        beats = Finder(container, rows, on_gradient).find(source).beats
        if not len(beats):
            warn("No heartbeat was found: nothing repeats at a heart's rate more than by chance.")
    return beats


def estimate_cycle_frequency(
    inst: Instance,
    sfreq: float | None = None,
    *,
    picks: Any = None,
    fmin: float = 0.5,
    fmax: float = 3.3,
    band: tuple[float, float] = (3.0, 30.0),
    verbose: Verbose = None,
) -> float:
    """Estimate how often the signals' power repeats, with no beats.

    This is the highest peak in the spectrum of the squared signals (Ghaderi 2010), or the
    fundamental of that peak.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        At least 5 s of data, with time as the last axis.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    picks : str | list | slice | None
        The channels, as in MNE. None takes the good EEG channels or, with none, the ECG.
    fmin, fmax : float
        The range to search, in Hz.
    band : tuple of float
        The frequencies, in Hz, of the signals that are squared.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    float
        The cycle frequency in Hz.

    Raises
    ------
    ValueError
        If no peak is beyond chance.
    """
    check_number("fmin", fmin, 0.2)
    check_number("fmax", fmax, 1.1 * fmin)
    check_number("The lower edge of band", band[0], 0.1)
    check_number("The upper edge of band", band[1], 1.5 * band[0])
    with log_level(verbose), threads():
        container = wrap(inst, sfreq)
        rows = container.eeg_rows(picks)
        finder = Finder(container, rows if len(rows) else container.ecg_rows(), "raise")
        finder.check_length()
        working = Working.load(finder.recording, max(2.6 * band[1], 8 * fmax))
        good, rate = working.timeline.good, working.timeline.sfreq
        freq, is_clear = np.nan, False
        if working.data.any():
            squares = squared_components(working.data, good, rate, band)
            freq, is_clear = cycle_frequency(squares, good, rate, fmin, fmax)
    if not is_clear:
        raise ValueError(
            f"No rhythm was found: the signals' power has no peak between {fmin:g} and {fmax:g} Hz "
            "that is beyond chance. For a weak or uneven heartbeat, try find_beats."
        )
    return freq
