"""``find_beats``: the beats of a recording, from the recording itself or from a scanner's log.

This module decides where the beats come from. The detectors themselves are in ``detection``
and the modules ``from_*.py``, and ``docs/methods/beats.md`` describes them.
"""

import numpy as np

from .._checks import is_auto
from .._log import log_level, logger, warn
from .._threads import threads
from .._typing import Array, Verbose
from ..containers import Container, wrap
from ..containers.base import ANALYZER_BEAT, HEARTBEAT, join_names
from ..containers.recording import Recording
from ..containers.types import Instance, Picks
from ..gradient.guard import check_no_gradient
from ..gradient.marked_volumes import MIN_MARKERS
from ..gradient.markers import is_scanner_name
from ..gradient.survey import Survey, survey_markers
from .beats import DOUBTFUL_BELOW, Beats, BeatsLike, checked_times, describe_beats
from .detection.cardiac import RhythmEvidence
from .detection.ecg import detect_in_ecg
from .detection.fusion import fuse_with_eeg
from .detection.loose_lead import CLEAR_ECG_HEIGHT
from .detection.peak_train import EMPTY_TRAIN
from .detection.prepared import PreparedEEG
from .detection.validation import is_strictly_periodic
from .found_beats import FoundBeats, found_in
from .from_finger import UPSTROKE, detect_in_finger_channels, timed_by_artifact
from .from_log import beats_from_log
from .from_sounds import detect_s1
from .given_beats import without_doubles
from .limits import MIN_FINGER_SFREQ, MIN_SFREQ, check_beats_can_be_found, check_sampling_rate
from .physio_log import PHYSIO, PhysioLog

#: The source with which a user insists that a rhythm in the EEG is the pulse artifact.
ANY_RHYTHM = "any-rhythm"
_INSISTING = f"beats='{ANY_RHYTHM}' (--beats {ANY_RHYTHM})"
HOW_TO_INSIST = (
    f"If it is the pulse artifact, give an ECG or the beat times, or insist with {_INSISTING}."
)
#: The values of ``source`` that are not names of channels.
SOURCES = ("auto", "annotations", "ecg", "eeg", "sound", ANY_RHYTHM)


def find_beats(
    inst: Instance,
    sfreq: float | None = None,
    source: str | PhysioLog = "auto",
    *,
    picks: Picks = None,
    on_gradient: str = "raise",
    verbose: Verbose = None,
) -> Beats:
    """Find the heartbeats in an ECG, a finger pulse, the EEG's pulse artifact, or heart sounds.

    The beats are detected by a matched filter :footcite:p:`Turin1960` whose template is learned
    from the data :footcite:p:`Woody1967`, and chosen among its peaks by dynamic programming
    :footcite:p:`Ellis2007`. The template is learned on one half of the data and validated on the
    other, which guards against reporting a rhythm in noise. Rates from 32 to 200 beats a minute
    are covered. Where the waveform changes, as after a turn of the head, a new template is learned.

    Without an ECG, a rhythm in the EEG must have the long waveform of a pulse artifact. Unless the
    recording has volume markers, it must also be steady and go on throughout. Epileptiform
    discharges give no beats, but a warning that describes them.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray
        At least 5 s of data, with time as the last axis. Epochs must be 3 s or longer.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    source : str | PhysioLog
        ``"auto"`` takes ``heartbeat`` annotations, else BrainVision Analyzer's
        ``Pulse Artifact/R``, else the ECG, else a channel that is named as a finger pulse (PPG,
        Pleth, Pulse), else the EEG. It uses the EEG in the gaps of either, and to time a finger's
        beats.
        ``"annotations"``, ``"ecg"`` and ``"eeg"`` take only that. An ECG
        is a channel of that type, or with ECG or EKG in its name; in an array, ``"ecg"`` takes
        every row. ``"sound"`` detects heart sounds, as :class:`SSALocalizer` does.
        ``"any-rhythm"`` is ``"eeg"``, but takes a rhythm that lacks the signs of a pulse artifact
        if there is no other. Any other string names a channel to read as an ECG or a finger pulse,
        whichever its waveform is, or else the annotations or the trigger code that mark the beats.
        A scanner's log from :func:`read_physio` is placed on the clock of ``inst``.
    picks : str | list | slice | None
        The EEG channels, as in MNE. None takes all good ones.
    on_gradient : "raise" | "warn" | "ignore"
        What to do if the scanner's gradient artifact is still in the data.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Beats
        The beats, timed to a fraction of a sample. If there is no rhythm, the result is empty and
        a warning is issued.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Find the beats in simulated EEG that has no ECG channel:

    >>> from mne_cyclo import find_beats
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=8, random_state=0)
    >>> beats = find_beats(sim.raw, verbose=False)
    >>> beats.source
    'eeg'
    >>> abs(beats.rate - sim.beats.rate) < 1
    True
    """
    if not isinstance(source, str | PhysioLog):
        raise TypeError(
            f"source must be one of {join_names(map(repr, SOURCES))}, a channel's name, or a log."
        )
    with log_level(verbose), threads():
        container = wrap(inst, sfreq)
        rows = container.eeg_rows(picks, without=beat_source_rows(container, source))
        if source == "sound":
            rows = container.signal_rows(picks)
        else:
            checked = rows if len(rows) else container.ecg_rows()
            check_no_gradient(container.recording.select(checked), on_gradient)
        eeg = PreparedEEG(container.recording.select(rows))
        found = locate_beats(container, eeg, source, at_artifact=source == "auto")
        if not len(found.beats):
            cause = found.doubt or "No waveform repeats at a heart rate beyond chance."
            warn(f"No heartbeat was found. {cause.replace(_INSISTING, f'source={ANY_RHYTHM!r}')}")
        elif found.doubt:
            warn(found.doubt)
    return found.beats


def beat_source_rows(container: Container, source: BeatsLike | None) -> Array:
    """Return the row of the channel that ``source`` names, or no row if it names no channel."""
    if not isinstance(source, str) or source in SOURCES:
        return np.empty(0, int)
    if source in container.ch_names:
        return container.rows(source)
    if container.annotated_beats(source) is None:
        if source == PHYSIO:
            raise ValueError(
                f"{PHYSIO!r} finds the log of each run in a BIDS data set. For one recording, give "
                "the log with beats=read_physio(path) (--beats PATH)."
            )
        raise ValueError(
            f"{source!r} is not a source of beats. Use {join_names(map(repr, SOURCES))}, or one of "
            f"the channels: {join_names(container.ch_names)}.{_list_events(container)}"
        )
    return np.empty(0, int)


def _list_events(container: Container) -> str:
    names = join_names(map(repr, container.stimulus_times()))
    return f" Or name the annotations that mark the beats, from {names}." if names else ""


def get_beats(container: Container, rows: Array, source: BeatsLike) -> Beats:
    """Return the beats that ``source`` stands for, where ``rows`` are the EEG channels."""
    return locate_beats(container, PreparedEEG(container.recording.select(rows)), source).beats


def locate_beats(
    container: Container,
    eeg: PreparedEEG,
    source: BeatsLike,
    survey: Survey | None = None,
    had_pulse: bool = False,
    at_artifact: bool = True,
) -> FoundBeats:
    """Return the beats from a source, a channel, annotations, a ``Beats``, or times in seconds.

    ``had_pulse`` says that another run of the person had a pulse artifact, so one is expected. With
    ``at_artifact``, a finger's beats are moved to their artifacts, as a cleaner needs them.
    """
    is_finger_alone = not (at_artifact and len(eeg.recording.rows))
    if is_finger_alone and len(_finger_rows(container, source)):
        check_sampling_rate(eeg.recording, MIN_FINGER_SFREQ)
    else:
        check_sampling_rate(eeg.recording)
    if isinstance(source, PhysioLog):
        found = _from_log(container, eeg, source, survey)
    elif not isinstance(source, str):
        given = source if isinstance(source, Beats) else Beats(source)
        if not len(given) and given is not source:
            raise ValueError("The beats that were given hold no beat times. Use beats='auto'.")
        found = without_doubles(found_in(eeg.recording, given, checked_times(given, container)))
    elif annotated := _annotated_beats(container, source):
        found = without_doubles(_from_annotations(container, eeg, *annotated))
    elif source == "annotations":
        raise ValueError(
            f"The data have no {HEARTBEAT!r} annotations, and none named {ANALYZER_BEAT!r}. Use "
            f"beats='auto' (--beats auto) to detect the beats.{_list_events(container)}"
        )
    elif source == "sound":
        found = found_in(eeg.recording, detect_s1(eeg.recording))
    else:
        found = _detect(container, eeg, source, had_pulse or _shows_scanner(container, survey))
    # Times that a user has given or corrected stay as they are.
    are_upstrokes = found.beats.reference == UPSTROKE and found.beats.source.startswith("ppg")
    if at_artifact and are_upstrokes and len(eeg.recording.rows):
        beats = timed_by_artifact(found.beats, eeg, had_pulse or _shows_scanner(container, survey))
        found = found_in(eeg.recording, beats, doubt=found.doubt)
    if len(found.beats):
        logger.info(describe_beats(found.beats))
    return found


def runs_of(
    container: Container, recording: Recording, times: Array, epochs: Array | None
) -> Array | None:
    """Return the run of each time in or near an epoch, or None for continuous data."""
    if epochs is None:
        return None
    # An epoch may hold several runs. A time outside it belongs to the nearest of them.
    n_times = container.n_times
    nearest = np.clip(times * container.sfreq, epochs * n_times, (epochs + 1) * n_times - 1)
    return np.searchsorted(recording.edges[1:-1], nearest, "right")


def _annotated_beats(container: Container, source: str) -> tuple[Array, Array | None] | None:
    """Return the annotations that a source stands for, if it stands for any."""
    if source in ("auto", "annotations"):
        return container.annotated_beats()
    if source in (*SOURCES, *container.ch_names):
        return None
    annotated = container.annotated_beats(source)
    if annotated and not container.is_epoched:
        checked_times(Beats(annotated[0]), container)  # The name may be that of something else.
    return annotated


def _from_annotations(
    container: Container, eeg: PreparedEEG, times: Array, epochs: Array | None
) -> FoundBeats:
    """Locate annotated beats. For Epochs, ``epochs`` holds the index of each beat's epoch."""
    runs = runs_of(container, eeg.recording, times, epochs)
    samples = eeg.timeline.to_samples(times, runs)
    inside = times if epochs is None else times[eeg.timeline.within_runs(samples)]
    from_analyzer = container.annotated_beats(ANALYZER_BEAT)
    reference = "R peak" if from_analyzer and np.array_equal(from_analyzer[0], times) else "unknown"
    beats = Beats(
        inside,
        reference=reference,
        source="annotations",
        duration=eeg.recording.duration,
        joins=eeg.recording.joins,
    )
    return found_in(eeg.recording, beats, times, runs=runs)


def _ecg_rows(container: Container, eeg_rows: Array, source: str) -> Array:
    """Return the channels to read as an ECG."""
    if source == "auto":
        rows = np.setdiff1d(container.ecg_rows(), container.finger_pulse_rows())
    elif source == "ecg":
        rows = container.ecg_rows()
    else:
        rows = beat_source_rows(container, source)
    if source == "ecg" and not len(rows) and container.is_array:
        rows = eeg_rows  # the channels of an array have neither types nor names
    if source == "ecg" and not len(rows):
        raise ValueError("There is no good ECG channel. Name the channel, or use the EEG.")
    if not len(rows) and not len(eeg_rows) and not len(_finger_rows(container, source)):
        raise ValueError("There is no good EEG or ECG channel to find beats in. Name one.")
    return rows


def _finger_rows(container: Container, source: BeatsLike) -> Array:
    """Return the channels that may be read as a finger pulse."""
    return container.finger_pulse_rows() if is_auto(source) else beat_source_rows(container, source)


def _from_log(
    container: Container, eeg: PreparedEEG, log: PhysioLog, survey: Survey | None
) -> FoundBeats:
    """Place a log's beats by the volumes, and by the heartbeats that the recording shows itself."""
    if container.is_epoched:
        raise TypeError(
            "A log can be placed only on a Raw. Annotate that before epoching: "
            "raw = mne_cyclo.find_beats(raw, source=log).annotate(raw)."
        )
    own = _detect(container, eeg, "auto", is_expected=True).beats
    beats, doubt = beats_from_log(log, own, eeg, survey or survey_markers(container, "auto", None))
    return found_in(eeg.recording, beats, doubt=doubt)


def _shows_scanner(container: Container, survey: Survey | None) -> bool:
    """Return whether a recording has a scan or volume markers, so that a pulse is expected."""
    if container.is_epoched:  # Too little is left of the markers' times to check their clock.
        return sum(map(is_scanner_name, container.source_annotations())) >= MIN_MARKERS
    survey = survey or survey_markers(container, "auto", None)
    return bool(survey.scans) or len(survey.volumes) > 0


def _detect(container: Container, eeg: PreparedEEG, source: str, is_expected: bool) -> FoundBeats:
    """Detect the beats in the ECG, a finger pulse or the EEG, as ``source`` says."""
    is_named = source not in SOURCES
    if is_named or eeg.recording.sfreq < MIN_SFREQ:
        check_beats_can_be_found(eeg.recording, MIN_FINGER_SFREQ)
        beats = detect_in_finger_channels(container, _finger_rows(container, source))
        if len(beats):
            return found_in(eeg.recording, beats)
        if eeg.recording.sfreq < MIN_SFREQ:
            cause = f"There is no finger pulse, and an ECG or the EEG needs {MIN_SFREQ:g} Hz."
            return found_in(eeg.recording, beats, doubt=cause)
    check_beats_can_be_found(eeg.recording)
    timeline = eeg.timeline
    train = EMPTY_TRAIN
    origin = "ecg"
    rejected = None
    rows = _ecg_rows(container, eeg.recording.rows, source)
    if len(rows):
        train = detect_in_ecg(eeg.recording.select(rows), eeg, is_trusted=source != "auto")
        names = join_names(container.ch_names[row] for row in rows)
        logger.info(f"{'Reading' if len(train) else 'Found no heartbeat in'} the ECG: {names}.")
    if source == "auto" and train.mean_height < CLEAR_ECG_HEIGHT:
        beats = detect_in_finger_channels(container, container.finger_pulse_rows())
        # A scanner's trigger may be called a pulse too. A paced heart shows in the EEG.
        is_machine = is_strictly_periodic(beats.times)
        if len(beats) > np.sum(train.quality >= DOUBTFUL_BELOW) and not is_machine:
            return found_in(eeg.recording, beats)
    if len(eeg.recording.rows) and source in ("auto", "eeg", ANY_RHYTHM):
        train, origin, rejected = fuse_with_eeg(train, eeg, is_expected, source == ANY_RHYTHM)
    train = train[timeline.within_runs(train.samples)]
    beats = Beats(
        timeline.to_times(train.samples)[0],
        quality=train.quality,
        reference="artifact peak" if origin == "eeg" else "R peak",
        source=origin,
        duration=eeg.recording.duration,
        joins=eeg.recording.joins,
    )
    doubt = None if rejected is None else _describe_rejected(rejected, is_expected)
    if origin == "eeg" and source != ANY_RHYTHM and is_strictly_periodic(beats.times):
        doubt = (
            "These beats are perfectly regular. Unless the heart is paced, they may come from the "
            "scanner or from a stimulus."
        )
    return found_in(eeg.recording, beats, doubt=doubt)


def _describe_rejected(evidence: RhythmEvidence, is_expected: bool) -> str:
    """Return sentences that say which rhythm was not taken for the heart's, and how to insist."""
    *others, last = evidence.objections(is_expected) or ["shows no clear sign of a pulse artifact"]
    objections = f"{', '.join(others)}, and {last}" if others else last
    frequency = 1 / evidence.timing.period
    context = "" if is_expected else " No scan or volume marker shows that there was a scanner."
    return (
        f"A waveform repeats in the EEG {60 * frequency:.0f} times a minute ({frequency:.1f} Hz), "
        f"but it is doubtful that it is a pulse artifact: it {objections}.{context} It may be a "
        f"rhythm of the brain, such as epileptiform discharges. {HOW_TO_INSIST}"
    )
