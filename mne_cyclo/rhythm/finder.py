"""Decide where a recording's beats come from, get them, and say so."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import check_option
from .._log import logger, warn
from .._typing import Array
from ..containers import Container
from ..containers.base import listed
from ..dsp.gradient import has_gradient
from ..dsp.timeline import Timeline, Working
from .beats import Beats
from .detection import ecg_beats, eeg_beats, has_holes, missed_beats
from .discovery import is_clockwork
from .listening import heard_beats
from .matching import NO_TRAIN, Matcher, Train

SOURCES = ("auto", "annotations", "ecg", "eeg", "sound")
MIN_SFREQ = 60.0
_MIN_SECONDS = 5.0
_MIN_EPOCH = 3.0
_ECG_RATE = 110.0
_CLEAR_ECG = 5.0  # SDs above the background; a weaker ECG competes with the EEG


def heart_rows(container: Container, source: Any) -> Array:
    """Give the channel that a source of beats names, if it names one."""
    if not isinstance(source, str) or source in SOURCES:
        return np.empty(0, int)
    if source not in container.ch_names:
        raise ValueError(
            f"{source!r} is no source of beats. Use {listed(map(repr, SOURCES))}, or one of the "
            f"channels: {listed(container.ch_names)}."
        )
    return container.rows(source)


@dataclass(frozen=True)
class Found:
    """Beats, and their places on the working timeline, which also holds those beside epochs."""

    beats: Beats
    samples: Array


class Finder:
    """Gets a container's beats, and keeps the working signals for whoever needs them next."""

    def __init__(self, container: Container, rows: Array, on_gradient: str) -> None:
        check_option("on_gradient", on_gradient, ("raise", "warn", "ignore"))
        if container.sfreq < MIN_SFREQ:
            raise ValueError(
                f"The sampling rate is {container.sfreq:g} Hz, but at least {MIN_SFREQ:g} Hz is "
                "needed. Check sfreq, or downsample after this step."
            )
        self.container, self.recording = container, container.recording.select(rows)
        checked = self.recording.select(rows if len(rows) else container.ecg_rows())
        if on_gradient != "ignore" and len(checked.rows) and has_gradient(checked):
            message = (
                "The scanner's gradient artifact is still in the data, and hides the pulse. Remove "
                "it first: mne_cyclo.remove_gradient(raw, marker), or --volume-marker NAME on the "
                "command line. If this is something else, pass on_gradient='ignore' "
                "(--on-gradient ignore)."
            )
            if on_gradient == "raise":
                raise ValueError(message)
            warn(message)

    @cached_property
    def timeline(self) -> Timeline:
        """The time axis at the working rate."""
        return Timeline(self.recording)

    @cached_property
    def working(self) -> Working:
        """The EEG at the working rate."""
        return Working.load(self.recording)

    @cached_property
    def matcher(self) -> Matcher:
        """A matched filter on the EEG."""
        return Matcher.of(self.working)

    def check_length(self, needed: float = _MIN_SECONDS, purpose: str = "Finding beats") -> None:
        """Refuse data in which beats cannot be found."""
        container = self.container
        if container.is_epoched and container.n_times / container.sfreq < _MIN_EPOCH:
            raise ValueError(
                f"Epochs of {container.n_times / container.sfreq:.2g} s are too short to find "
                f"beats in; {_MIN_EPOCH:g} s are needed. Clean the Raw first, or annotate it "
                "before epoching: raw = mne_cyclo.find_beats(raw).annotate(raw)."
            )
        self.check_total(needed, purpose)

    def check_total(self, needed: float, purpose: str) -> None:
        """Refuse too few good seconds."""
        if (seconds := self.recording.good_duration) < needed - 0.01:
            raise ValueError(
                f"The recording is too short: it has {seconds:.1f} s outside BAD_ spans. "
                f"{purpose} needs at least {needed:g} s."
            )

    def find(self, source: Any) -> Found:
        """Get the beats from a source, a channel's name, a Beats, or times in seconds."""
        if not isinstance(source, str):
            given = source if isinstance(source, Beats) else Beats(source)
            if not len(given) and given is not source:
                raise ValueError("There are no beat times in what was given. Use beats='auto'.")
            times = given.times_in(self.container)
            found = Found(given, self.timeline.to_samples(times))
        elif source in ("auto", "annotations") and (marked := self.container.heartbeats()):
            found = self._annotated(*marked)
        elif source == "annotations":
            raise ValueError("The data have no 'heartbeat' annotations. Use beats.annotate(raw).")
        elif source == "sound":
            beats = heard_beats(self.recording)
            found = Found(beats, self.timeline.to_samples(beats.times))
        else:
            found = self._detected(source)
        if len(found.beats):
            logger.info(describe(found.beats))
        return found

    def _annotated(self, times: Array, epochs: Array | None) -> Found:
        timeline, runs = self.timeline, None
        if epochs is not None:
            # An epoch may hold several runs; a beat outside it belongs to the nearest of them.
            size, sfreq = self.container.n_times, self.container.sfreq
            nearest = np.clip(times * sfreq, epochs * size, (epochs + 1) * size - 1)
            runs = np.searchsorted(self.recording.edges[1:-1], nearest, "right")
        samples = timeline.to_samples(times, runs)
        inside = times if epochs is None else times[timeline.within_runs(samples)]
        beats = Beats(inside, source="annotations", duration=self.recording.duration)
        return Found(beats, np.unique(samples))

    def _detected(self, source: str) -> Found:
        self.check_length()
        container, has_eeg = self.container, len(self.recording.rows) > 0
        rows = container.ecg_rows() if source in ("auto", "ecg") else heart_rows(container, source)
        if source == "ecg" and not len(rows) and container.ch_names[0] == "0":  # an array
            rows = self.recording.rows
        if source == "ecg" and not len(rows):
            raise ValueError("There is no good ECG channel. Name the channel, or use the EEG.")
        if not len(rows) and not has_eeg:
            raise ValueError("There is no good EEG or ECG channel to find beats in. Name one.")

        train, kind = NO_TRAIN, "ecg"
        if len(rows):
            ecg = Working.load(self.recording.select(rows), _ECG_RATE)
            train = ecg_beats(ecg)
            samples = self.timeline.to_samples(*ecg.timeline.to_times(train.samples))
            train = Train(samples, train.heights)
            names = listed(container.ch_names[row] for row in rows)
            logger.info(f"{'Reading' if len(train) else 'Found no heartbeat in'} the ECG: {names}.")
        if has_eeg and source in ("auto", "eeg") and train.strength < _CLEAR_ECG:
            other = eeg_beats(self.working, self.matcher)
            if other.strength > train.strength or not len(train):
                train, kind = other, "eeg"
        timeline = self.timeline
        is_fillable = kind == "ecg" and source == "auto" and has_eeg and len(train) > 2
        if is_fillable and has_holes(train, timeline.good, timeline.sfreq):
            missed = missed_beats(train, self.matcher)
            missed = missed[timeline.good.take(np.rint(missed.samples).astype(int), mode="clip")]
            if len(missed):
                train, kind = train.merged(missed), "ecg+eeg"
        return self._found(train, kind)

    def _found(self, train: Train, kind: str) -> Found:
        timeline = self.timeline
        train = train[timeline.within_runs(train.samples)]
        beats = Beats(
            timeline.to_times(train.samples)[0],
            quality=train.quality,
            reference="artifact peak" if kind == "eeg" else "R peak",
            source=kind,
            duration=self.recording.duration,
        )
        if kind == "eeg" and is_clockwork(beats.times):
            logger.warning(
                "These beats are as even as a clock. Unless the heart is paced, they may be those "
                "of the scanner or of a stimulus."
            )
        return Found(beats, timeline.to_samples(beats.times))


def describe(beats: Beats) -> str:
    """Say in a sentence how many beats there are, from where, and how fast."""
    origin = {
        "ecg": "from the ECG",
        "eeg": "from the EEG",
        "ecg+eeg": "from the ECG and, in its gaps, from the EEG",
        "sound": "from the heart sounds",
        "sensors": "from the sensors",
        "annotations": "from the annotations",
    }.get(beats.source, "as given")
    return (
        f"{len(beats)} beats {origin}: {beats.rate:.0f} a minute, {beats.doubtful.sum()} doubtful."
    )
