"""Beats from heart sounds."""

import numpy as np

from .._typing import Array
from ..dsp.recording import Recording
from ..dsp.timeline import Timeline, Working
from .beats import Beats
from .hearing.heard import Heard, check_audio
from .hearing.locating import MIN_SECONDS, clearest
from .tvar_sounds import SOUND_RATE, Model, Sounds, pick_sounds, track

_MIN_TRACKED = 3.0  # s


def listen(
    recording: Recording, model: Model, rng: np.random.Generator
) -> tuple[Timeline, Array, Sounds]:
    """Track each channel, and give the coefficients and heart sounds of the clearest."""
    check_audio(recording, 0, "Finding heart sounds")
    if recording.good_duration < _MIN_TRACKED:
        raise ValueError(
            f"The recording is too short: it has {recording.good_duration:.1f} s outside BAD_ "
            f"spans. Finding heart sounds needs at least {_MIN_TRACKED:g} s."
        )
    working, results = Working.load(recording, SOUND_RATE), []
    good, sfreq = working.timeline.good, working.timeline.sfreq
    for x in working.data:
        coefficients = track(x, good, sfreq, model, rng)
        results.append(
            (coefficients, pick_sounds(np.linalg.norm(coefficients, axis=0), good, sfreq))
        )
    return working.timeline, *max(results, key=lambda result: result[1].likeness)


def first_sounds(sounds: Sounds, timeline: Timeline, duration: float) -> Beats:
    """Give a beat for each S1."""
    first = sounds.is_first & timeline.within_runs(sounds.samples)
    times = timeline.to_times(sounds.samples[first])[0]
    return Beats(
        times, quality=sounds.quality[first], reference="S1", source="sound", duration=duration
    )


def named_beats(heard: Heard, duration: float) -> Beats:
    """Give a beat for each S1 that was heard."""
    times, quality = heard.times[heard.is_first], heard.confidence[heard.is_first]
    return Beats(times, quality=quality, reference="S1", source="sound", duration=duration)


def heard_beats(recording: Recording) -> Beats:
    """Give the beats of the channel with the clearest heart sounds.

    Tracking needs no training and no long stretch, so it is tried where the network hears nothing.
    """
    if recording.longest >= MIN_SECONDS * recording.sfreq:
        beats = named_beats(clearest(recording)[0], recording.duration)
        if len(beats) or recording.good_duration < _MIN_TRACKED:
            return beats
    timeline, _, sounds = listen(recording, Model(), np.random.default_rng(0))
    return first_sounds(sounds, timeline, recording.duration)
