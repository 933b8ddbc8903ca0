"""The beats of a finger pulse that was recorded with the EEG, and their timing by its artifact."""

from .._log import logger
from .._typing import Array
from ..containers import Container
from ..containers.recording import Recording
from ..containers.timeline import DecimatedData
from .beats import Beats
from .detection.finger import USUAL_HEIGHT, detect_in_finger_pulse
from .detection.fusion import time_by_artifact
from .detection.peak_train import PeakTrain
from .detection.prepared import PreparedEEG

#: The ``Beats.reference`` of a finger pulse: the steepest point of its rise.
UPSTROKE = "pulse upstroke"
#: What each ``Beats.source`` becomes once the EEG has timed and completed its beats.
_WITH_EEG = {"ppg-log": "ppg-log+recording", "ppg-log+recording": "ppg-log+recording"}


def finger_beats(channel: Recording) -> Beats:
    """Return the upstrokes in one channel, or no beats if it holds no pulse wave."""
    decimated = DecimatedData.load(channel)
    train = detect_in_finger_pulse(decimated)
    train = train[decimated.timeline.within_runs(train.samples)]
    times, _ = decimated.timeline.to_times(train.samples)
    return Beats(
        times,
        quality=train.quality,
        reference=UPSTROKE,
        source="ppg",
        duration=channel.duration,
        joins=channel.joins,
    )


def detect_in_finger_channels(container: Container, rows: Array) -> Beats:
    """Return the beats of the best pulse wave among some channels."""
    found = {
        container.ch_names[row]: finger_beats(container.recording.select(row[None])) for row in rows
    }
    if not any(map(len, found.values())):
        return Beats([], duration=container.recording.duration)
    name = max(found, key=lambda name: found[name].quality.sum())
    logger.info(f"Reading the finger pulse: {name}.")
    return found[name]


def timed_by_artifact(beats: Beats, eeg: PreparedEEG, is_expected: bool) -> Beats:
    """Return a finger's beats at the peaks of their artifacts, if the EEG shows those."""
    timeline = eeg.timeline
    # A beat that the finger was sure of stays sure, whatever the height of its artifact.
    heights = USUAL_HEIGHT * beats.quality
    pulses = PeakTrain(timeline.to_samples(beats.times), heights)
    timed = time_by_artifact(pulses, eeg, is_expected)
    if timed is None:
        return beats
    train, is_beat_by_beat = timed
    train = train[timeline.within_runs(train.samples)]
    return Beats(
        timeline.to_times(train.samples)[0],
        quality=train.quality,
        reference="artifact peak",
        source=_WITH_EEG.get(beats.source, "ppg+eeg") if is_beat_by_beat else beats.source,
        duration=eeg.recording.duration,
        joins=eeg.recording.joins,
    )
