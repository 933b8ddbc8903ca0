"""Semi-synthetic data: real EEG plus an artifact of ``simulation.pulse`` or ``.gradient``."""

from typing import cast

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike

from .._checks import check_number, check_option
from .._random import as_generator
from .._typing import Array, Seed
from ..containers import wrap_raw
from ..dsp.filtering import bandpass
from . import gradient, heart, pulse

#: The SD of the RR interval relative to its mean: the default of ``simulate_scanner_eeg``.
_VARIABILITY = 0.05
#: The band in Hz in which the artifact's level is set, so that the drift and the mains noise of a
#: real recording do not count as EEG. Chosen by judgement.
_LEVEL_BAND = (1, 30)
#: The lowest sampling rate in Hz for a device's artifact: that of ``simulate_scanner_eeg``.
MIN_SFREQ = 60
#: The largest such artifact in volts. A larger value was probably meant as millivolts.
MAX_AMPLITUDE = 0.5


def add_pulse(
    raw: BaseRaw,
    *,
    heart_rate: float = 65.0,
    artifact_db: float = 8.0,
    shape: str = "typical",
    random_state: Seed = None,
) -> BaseRaw:
    """Add a simulated pulse artifact to EEG that was recorded outside a scanner.

    The original recording is then the ground truth for any cleaning of the result.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, with electrode positions.
    heart_rate : float
        The mean heart rate, in beats a minute.
    artifact_db : float
        The ratio of the artifact's power to the EEG's between 1 and 30 Hz, in dB.
    shape : "typical" | "compact" | "spread" | "long"
        The kind of artifact, as in :func:`simulate_scanner_eeg`.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed.

    Returns
    -------
    mne.io.Raw
        A copy, with the artifact in its good EEG channels.
    """
    check_number("heart_rate", heart_rate, *heart.HEART_RATE_LIMITS)
    check_number("artifact_db", artifact_db, *pulse.ARTIFACT_DB_LIMITS)
    check_option("shape", shape, tuple(pulse.SHAPES))
    container = wrap_raw(raw, "Adding a pulse")
    recording = container.recording.select(container.eeg_rows())
    sfreq = container.sfreq
    electrodes = np.array([container.info["chs"][row]["loc"][:3] for row in recording.rows])
    has_positions = len(electrodes) > 0 and np.all(np.linalg.norm(electrodes, axis=1) > 0)
    if not (has_positions and recording.good.any()):
        raise ValueError("add_pulse needs good EEG channels with positions. Use raw.set_montage.")
    electrodes /= np.linalg.norm(electrodes, axis=1, keepdims=True)

    rng = as_generator(random_state)
    eeg = recording.read()
    beats, _ = heart.sinus_beats(rng, recording.duration, heart_rate, _VARIABILITY, ectopic=0)
    sources = pulse.pulse_sources(rng, beats, pulse.SHAPES[shape], eeg.shape[1], sfreq)
    artifact = pulse.pulse_topographies(rng, electrodes, pulse.SHAPES[shape]) @ sources
    eeg_rms = bandpass(eeg[:, recording.good], sfreq, *_LEVEL_BAND).std()
    artifact_rms = bandpass(artifact[:, recording.good], sfreq, *_LEVEL_BAND).std()
    gain = 10 ** (artifact_db / 20) * eeg_rms / artifact_rms
    container.write(recording.rows, container.undo_filling(recording.rows, eeg + artifact * gain))
    return container.result()


def add_gradient(
    raw: BaseRaw,
    *,
    sequence: str = "epi",
    start: float = 5.0,
    n_volumes: float | None = None,
    n_slices: int = 30,
    slice_duration: float = 0.065,
    pause: ArrayLike = 0.05,
    clock_error: float = 0.0,
    movements: ArrayLike = (),
    amplitude: float = 3e-3,
    marker: str | None = "Response/R128",
    random_state: Seed = None,
) -> BaseRaw:
    """Add the simulated gradient artifact of an echo-planar fMRI scan to a recording.

    Each lead records the rate of change of the three gradients
    :footcite:p:`AllenEtAl2000,YanEtAl2009`, a small radio-frequency pulse whose size depends on the
    slice, and vibration that outlasts the slice. These pass an analog low-pass at a quarter of the
    sampling rate, and at most 1000 Hz, so that a little is aliased. The leads' gains drift and
    follow breathing by some tenths of a percent. The model is this package's own, and was not
    fitted to data.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, which is then the ground truth for any cleaning of the result.
    sequence : "epi" | "prepulse" | "asl" | "multi-echo" | "alternating"
        What the scanner plays. In ``"epi"`` all slices are alike. ``"prepulse"`` adds an inversion
        pulse in the last 30 ms before each volume. ``"asl"``, arterial spin labelling, fills the
        pause before each volume, up to 4 s of it, with a train of labelling pulses and two
        inversions; a real ``pause`` for it is 2 to 4 s. ``"multi-echo"`` has one excitation and
        three readouts in each slice. In ``"alternating"`` the direction of the phase encoding
        flips with each volume. A volume always begins with its first slice.
    start : float
        The onset of the first volume, in seconds from the first sample. It is negative for a scan
        that began before the recording.
    n_volumes : float | None
        The number of volumes, which may run beyond the end of the data. With a fraction, the scan
        is aborted after that part of the last volume's slices. None scans until at least 3 s before
        the end or, if ``pause`` is an array, one volume for each of its values.
    n_slices : int
        The number of slices in a volume.
    slice_duration : float
        The time from one slice to the next, in seconds.
    pause : float | array-like, shape (n_volumes,)
        The time without gradients after each volume, in seconds: 0 for a continuous scan, some
        seconds for a sparse one, and an array for one with cardiac gating.
    clock_error : float
        The relative error between the clocks, such as 2e-5. One second of the scanner lasts
        ``1 + clock_error`` seconds in the recording.
    movements : array-like, shape (n_movements,)
        The times at which the head moves, in seconds from the first sample. Each movement takes
        0.4 s around that time, and changes the leads' gains by about 3% for good.
    amplitude : float
        The peak of the artifact in the median channel, in volts.
    marker : str | None
        The description of the annotation at the sample nearest to the onset of each volume. None
        adds no annotations.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed. It sets the details of the sequence, such as the echo spacing, and the gains.

    Returns
    -------
    mne.io.Raw
        A copy, with the artifact in every channel but the ``stim`` channels.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo.simulation import add_gradient, simulate_scanner_eeg
    >>> eeg = simulate_scanner_eeg(duration=15, sfreq=1000, stimulus_interval=None, random_state=0)
    >>> add_gradient(eeg.raw, random_state=0).annotations.onset.tolist()
    [5.0, 7.0, 9.0]
    """
    container = wrap_raw(raw, "Adding a gradient artifact")
    sfreq = container.sfreq
    n_times = int(raw.n_times)
    check_number("The sampling rate", sfreq, MIN_SFREQ)
    check_number("amplitude (in volts)", amplitude, 0, MAX_AMPLITUDE)
    check_marker(marker)
    movement_times = np.sort(gradient.as_seconds("movements", movements), axis=None)
    if np.any((movement_times < 0) | (movement_times > n_times / sfreq)):
        raise ValueError(
            f"movements must lie within the data, from 0 to {n_times / sfreq:g} s; "
            f"got {movements!r}. Give them in seconds from the first sample."
        )
    scan = gradient.plan_scan(
        n_times,
        sfreq,
        start=start,
        n_volumes=n_volumes,
        n_slices=n_slices,
        slice_duration=slice_duration,
        pause=pause,
        clock_error=clock_error,
        sequence=sequence,
    )
    rows = signal_rows(raw)

    if marker is not None:
        onsets = np.rint(scan.volumes * sfreq) / sfreq
        container.annotate(marker, onsets, np.zeros(len(onsets)))
    result = cast(BaseRaw, container.result())
    rng = as_generator(random_state)
    blocks = gradient.artifact_blocks(rng, scan, movement_times, len(rows), n_times, sfreq)
    for span, artifact in blocks:
        result[rows, span] = result.get_data(rows, span.start, span.stop) + amplitude * artifact
    return result


def check_marker(marker: str | None) -> None:
    """Refuse a marker that is neither a name nor None."""
    if marker is not None and not (isinstance(marker, str) and marker):
        raise ValueError(f"marker must be a name such as 'Response/R128', or None; got {marker!r}.")


def signal_rows(raw: BaseRaw) -> Array:
    """Return the indices of the channels that pick up a device: all but the stim channels."""
    rows = np.flatnonzero(np.array(raw.get_channel_types()) != "stim")
    if not len(rows):
        raise ValueError("The recording has only stim channels. Pass one with EEG channels.")
    return rows
