"""EEG in an MRI scanner, with its truth."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._checks import check_number, check_option
from .._typing import Array
from ..containers.base import check_size
from ..rhythm.beats import Beats
from . import brain, heart, pulse


@dataclass(frozen=True, repr=False)
class ScannerEEG:
    """A simulated recording and what it is made of.

    Attributes
    ----------
    raw : mne.io.Raw
        What the amplifier records. Each stimulus is annotated ``visual``.
    truth : mne.io.Raw
        The same, with no artifact in the EEG.
    beats : Beats
        The R peaks.
    stimuli : ndarray, shape (n_stimuli,)
        The times of the stimuli, in seconds.
    amplitudes : ndarray, shape (n_stimuli,)
        The size of the response to each, with a mean of about 1.
    response : mne.Evoked
        The response of size 1.
    alpha_envelope : ndarray, shape (n_times,)
        The slow envelope of the occipital alpha.
    movements : ndarray, shape (n_movements,)
        The times at which the head moves, in seconds.
    """

    raw: mne.io.RawArray
    truth: mne.io.RawArray
    beats: Beats
    stimuli: Array
    amplitudes: Array
    response: mne.EvokedArray
    alpha_envelope: Array
    movements: Array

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
    random_state: Any = None,
) -> ScannerEEG:
    """Simulate EEG with a pulse artifact, as it is once the gradient artifact is gone.

    The EEG is 1/f activity, occipital alpha that comes and goes, and visual responses that vary
    from trial to trial, all from dipoles in a sphere. The artifact is the ringing of the head after
    each beat, and the swelling of arteries. It changes in size, timing and shape from beat to
    beat, with breathing, and slowly.

    Parameters
    ----------
    duration : float
        Length in seconds.
    sfreq : float
        Sampling rate in Hz.
    n_channels : int
        EEG channels, up to 256, spread over the scalp.
    heart_rate : float
        Beats a minute.
    variability : float
        The SD of the intervals between beats, as a share of their mean.
    ectopic : float
        The share of beats that come early. In the ECG they have another shape.
    artifact_db : float | None
        The pulse artifact's power over the EEG's, in dB. None gives no artifact.
    shape : "typical" | "compact" | "spread" | "long"
        An artifact of 8 sources, of 2, of 20, or one that outlasts the beat.
    n_movements : int
        How often the head jerks and settles in a new position. The jerks count as artifact.
    ecg : bool
        Whether to add the channel ``ECG``, whose T wave is taller than its R wave.
    n_references : int
        How many carbon-wire loops to add, as ``misc`` channels ``CWL1``, ``CWL2`` and so on.
    stimulus_interval : tuple of float | None
        The least and the most seconds between stimuli. None gives no stimuli.
    random_state : int | numpy.random.Generator | None
        The seed. With the same one, the EEG does not depend on the settings of the artifact.

    Returns
    -------
    ScannerEEG
        The recording and its truth.
    """
    check_number("duration", duration, 2)
    check_number("sfreq", sfreq, 60)
    check_number("n_channels", n_channels, 1, 256, whole=True)
    check_number("heart_rate", heart_rate, 30, 200)
    check_number("variability", variability, 0, 0.3)
    check_number("ectopic", ectopic, 0, 0.5)
    check_number("artifact_db", artifact_db, -60, 60, also=[None])
    check_option("shape", shape, tuple(pulse.SHAPES))
    check_number("n_movements", n_movements, 0, whole=True)
    check_number("n_references", n_references, 0, 32, whole=True)
    if stimulus_interval is not None:
        check_number("The least stimulus_interval", stimulus_interval[0], 0.1)
        check_number("The most stimulus_interval", stimulus_interval[1], stimulus_interval[0])
    n_times = round(duration * sfreq)
    check_size(n_channels, n_times)
    for_brain, for_heart, for_pulse, for_sensors = np.random.default_rng(random_state).spawn(4)
    info, electrodes = _cap(n_channels, sfreq, ecg, n_references)

    truth = np.zeros((info["nchan"], n_times))
    truth[:n_channels] = brain.background(for_brain, electrodes, n_times, sfreq)
    alpha_fields, alpha, envelope = brain.alpha(for_brain, electrodes, n_times, sfreq)
    fields, waves = brain.visual_response(electrodes, sfreq)
    starts = np.empty(0, int)
    if stimulus_interval is not None:
        gaps = for_brain.uniform(*stimulus_interval, int(duration / stimulus_interval[0]) + 1)
        starts = np.rint(np.cumsum(gaps) * sfreq).astype(int)
        starts = starts[starts + waves.shape[1] <= n_times]
    amplitudes, responses = for_brain.gamma(6, 1 / 6, len(starts)), np.zeros((len(waves), n_times))
    for start, amplitude in zip(starts, amplitudes, strict=True):
        responses[:, start : start + waves.shape[1]] += amplitude * waves
    truth[:n_channels] += np.hstack([alpha_fields, fields]) @ np.vstack([alpha, responses])

    beats, early = heart.beat_times(for_heart, duration, heart_rate, variability, ectopic)
    movements = np.sort(for_heart.uniform(0.1, 0.9, n_movements)) * duration
    if ecg:
        truth[n_channels] = heart.ecg_signal(for_heart, beats, early, n_times, sfreq)
    sources = pulse.pulse_sources(for_pulse, beats, shape, n_times, sfreq)
    gains = pulse.pulse_fields(for_pulse, electrodes, shape)
    level = 0 if artifact_db is None else 10 ** (artifact_db / 20) * truth[:n_channels].std()
    sources *= level / np.sqrt(np.sum(gains.T @ gains * np.cov(sources)) / n_channels)
    n_modes = pulse.SHAPES[shape][0]
    sources[:n_modes] += sources.std() * pulse.jerks(for_pulse, movements, n_modes, n_times, sfreq)
    if n_references:  # loops lie on the cap, insulated: they see the head's motion alone
        loops = for_sensors.normal(size=(n_references, n_modes)) * 0.7 ** np.arange(n_modes)
        noise = 1e-6 * for_sensors.normal(size=(n_references, n_times))
        truth[-n_references:] = loops @ sources[:n_modes] + noise
    data = truth.copy()
    data[:n_channels] += pulse.moving_head(for_pulse, gains, sources, movements, sfreq)

    raws = [mne.io.RawArray(x, info, verbose="error") for x in (data, truth)]
    for raw in raws:
        raw.set_annotations(mne.Annotations(starts / sfreq, 0, ["visual"] * len(starts)))
    seen = beats[(beats >= 0) & (beats < (n_times - 1) / sfreq)]
    eeg_info = mne.pick_info(info, range(n_channels), verbose="error")
    return ScannerEEG(
        raws[0],
        raws[1],
        Beats(seen, reference="R peak", duration=n_times / sfreq),
        starts / sfreq,
        amplitudes,
        mne.EvokedArray(fields @ waves, eeg_info, comment="visual", verbose="error"),
        envelope,
        movements,
    )


def _cap(n_channels: int, sfreq: float, ecg: bool, n_references: int) -> tuple[mne.Info, Array]:
    """Give the channels, and the electrodes' places on a sphere of radius 1."""
    size = next(size for size in (32, 64, 128, 256) if size >= n_channels)
    montage = mne.channels.make_standard_montage(f"biosemi{size}")
    places = np.array(list(montage.get_positions()["ch_pos"].values()))
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    # From over the right visual cortex, take in turn the electrode farthest from those taken.
    chosen = [int(np.argmax(places @ [0.3, -0.95, 0]))]
    while len(chosen) < n_channels:
        chosen.append(int(np.argmin(np.max(places @ places[chosen].T, axis=1))))
    names = [montage.ch_names[i] for i in sorted(chosen)]
    names += ["ECG"] * ecg + [f"CWL{i + 1}" for i in range(n_references)]
    info = mne.create_info(
        names, sfreq, ["eeg"] * n_channels + ["ecg"] * ecg + ["misc"] * n_references
    )
    info.set_montage(montage, verbose="error")
    return info, places[sorted(chosen)]
