"""Adding a stimulator of ``simulation.stimulators`` to a recording."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from mne.io import BaseRaw

from .._checks import check_number, check_option
from .._random import as_generator
from .._typing import Array, Seed
from ..containers import wrap_raw
from .amplifier import sample_events
from .semi_synthetic import MAX_AMPLITUDE, MIN_SFREQ, check_marker, signal_rows
from .stimulators import DEVICES, PulsedDevice

#: The lowest and the highest rate in Hz.
_RATE_LIMITS = (0.01, 2000)


@dataclass(frozen=True, repr=False)
class Stimulation:
    """A recording with a simulated stimulator, and its ground truth.

    Attributes
    ----------
    raw : mne.io.Raw
        The recording with the stimulator's artifact and the evoked response.
    onsets : ndarray, shape (n_pulses,)
        The time of each pulse, in seconds from the first sample. It is empty for steady tones.
    response : ndarray, shape (n_channels, n_times)
        The evoked responses in volts, as they are in ``raw``. It is zero outside the EEG channels,
        and for a pacemaker and steady tones.
    """

    raw: BaseRaw
    onsets: Array
    response: Array

    def __repr__(self) -> str:
        return f"<Stimulation | {len(self.raw.ch_names)} channels, {len(self.onsets)} pulses>"


def add_stimulation(
    raw: BaseRaw,
    kind: str,
    *,
    rate: float | None = None,
    amplitude: float | None = None,
    start: float = 5.0,
    stop: float | None = None,
    marker: str | None = None,
    random_state: Seed = None,
) -> Stimulation:
    """Add a device that repeats as regularly as a scanner does, but is none.

    Its artifact and the response that it evokes pass the analog low-pass of :func:`add_gradient`.
    The models are this package's own, and were not fitted to data.

    ================= ======== ============= ===================================================
    ``kind``          ``rate`` ``amplitude`` What is added
    ================= ======== ============= ===================================================
    ``"nerve"``       3.1 Hz   1 mV          Shocks, and a somatosensory response
    ``"rtms"``        10 Hz    5 mV          Magnetic pulses for 4 s in 10, which ring and decay
                                             slowly, and a response
    ``"theta-burst"`` 5 Hz     5 mV          Bursts of three such pulses at 50 Hz, for 2 s in 10
    ``"dbs"``         130 Hz   300 µV        Deep-brain stimulation, and a response
    ``"clicks"``      11.1 Hz  30 µV         The field of headphones, and an auditory response
    ``"tacs"``        10 Hz    5 mV          A sine with 1% of distortion
    ``"pacemaker"``   1.17 Hz  100 µV        Spikes at a fixed rate, 50 times as large in an ECG
    ``"head-coils"``  293 Hz   50 µV         Five tones, from ``rate`` to 12% above it
    ================= ======== ============= ===================================================

    Parameters
    ----------
    raw : mne.io.Raw
        The recording.
    kind : str
        The device, from the table above.
    rate : float | None
        The rate of the pulses or bursts, or the frequency of the lowest tone, in Hz. None takes
        it from the table.
    amplitude : float | None
        The size of the artifact in the median channel, in volts: the recorded peak of a pulse, or
        that of the lowest tone before the low-pass. None takes it from the table. The response
        does not depend on it.
    start : float
        When the device is switched on, in seconds from the first sample.
    stop : float | None
        When it is switched off. None leaves it on.
    marker : str | None
        The description of an annotation at the sample nearest to each pulse. None adds none.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. It sets the gain of each channel for each part of the artifact and the response.

    Returns
    -------
    Stimulation
        A copy of the recording, with the artifact in every channel but the ``stim`` channels, and
        the ground truth.

    Examples
    --------
    >>> from mne_cyclo.simulation import add_stimulation, simulate_scanner_eeg
    >>> eeg = simulate_scanner_eeg(duration=20, sfreq=1000, n_channels=4, random_state=0)
    >>> add_stimulation(eeg.truth, "rtms", random_state=0)
    <Stimulation | 4 channels, 80 pulses>
    """
    container = wrap_raw(raw, "Adding a stimulator")
    sfreq = container.sfreq
    times = raw.times
    check_option("kind", kind, tuple(DEVICES))
    device = DEVICES[kind]
    rate = device.rate if rate is None else rate
    amplitude = device.amplitude if amplitude is None else amplitude
    check_number("The sampling rate", sfreq, MIN_SFREQ)
    check_number("rate (in Hz)", rate, *_RATE_LIMITS)
    check_number("amplitude (in volts)", amplitude, 0, MAX_AMPLITUDE)
    check_number("start (in seconds)", start, 0, times[-1] - 1 / sfreq)
    check_number("stop (in seconds)", stop, start + 1 / sfreq, also=[None])
    check_marker(marker)
    stop = times[-1] if stop is None else min(stop, times[-1])
    rows = signal_rows(raw)
    types = np.array(raw.get_channel_types())
    artifact_rng, response_rng = as_generator(random_state).spawn(2)

    response = np.zeros((len(types), len(times)))
    if isinstance(device, PulsedDevice):
        onsets = device.onsets(rate, start, stop)
        pulse = device.artifact(sfreq)
        sources = _sum_events(pulse, onsets, times)
        gains = artifact_rng.normal(size=(len(rows), len(pulse)))
        sizes = np.array([np.abs(lead @ pulse).max() for lead in gains])
        if device.waves:
            topographies = response_rng.normal(size=(np.sum(types == "eeg"), len(device.waves)))
            waves = _sum_events(device.response(sfreq), onsets, times)
            response[types == "eeg"] = topographies @ waves
    else:
        if marker is not None:
            raise ValueError(f"{kind!r} gives no pulses to mark. Leave marker at None.")
        onsets = np.empty(0)
        sources = device.artifact(rate, times - start, sfreq) * ((times >= start) & (times <= stop))
        gains = artifact_rng.normal(size=(len(rows), len(sources)))
        sizes = np.abs(gains[:, 0])
    is_ecg = types[rows] == "ecg"
    typical_size = np.median(sizes if is_ecg.all() else sizes[~is_ecg])
    gains *= amplitude * np.where(is_ecg, device.ecg_gain / sizes, 1 / typical_size)[:, None]

    if marker is not None:
        container.annotate(marker, np.rint(onsets * sfreq) / sfreq, np.zeros(len(onsets)))
    result = cast(BaseRaw, container.result())
    for row, lead in zip(rows, gains, strict=True):
        result[row, :] = result.get_data([row]) + lead @ sources + response[row]
    return Stimulation(raw=result, onsets=onsets, response=response)


def _sum_events(response: Array, onsets: Array, times: Array) -> Array:
    """Return the sum of the responses to all pulses, shape (n_sources, n_times)."""
    sources = np.zeros((len(response), len(times)))
    for _, samples, values in sample_events(response, onsets, times):
        sources[:, samples] += values
    return sources
