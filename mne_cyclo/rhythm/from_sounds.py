"""Beats from heart sounds: one beat at each first heart sound (S1).

The sounds are segmented in ``pcg``, by the network of ``SSALocalizer`` or by the time-varying
autoregressive (TVAR) model of Tsalaile (2008). This module turns the results into ``Beats``.
"""

import numpy as np

from .._typing import Array
from ..containers.recording import Recording
from ..containers.timeline import Timeline
from ..pcg.heart_sounds import HeartSounds
from ..pcg.segmentation import MIN_SECONDS, segment_clearest_channel
from ..pcg.tvar_segmentation import (
    MIN_TRACKED_SECONDS,
    TVARSettings,
    TVARSounds,
    track_clearest_channel,
)
from .beats import Beats


def beats_from_tvar(sounds: TVARSounds, timeline: Timeline, recording: Recording) -> Beats:
    """Return a beat for each S1 that TVAR tracking found."""
    is_s1 = sounds.is_first & timeline.within_runs(sounds.samples)
    times = timeline.to_times(sounds.samples[is_s1])[0]
    return _s1_beats(times, sounds.quality[is_s1], recording)


def beats_from_segmentation(sounds: HeartSounds, recording: Recording) -> Beats:
    """Return a beat for each S1 of segmented heart sounds."""
    return _s1_beats(sounds.times[sounds.is_first], sounds.confidence[sounds.is_first], recording)


def _s1_beats(times: Array, quality: Array, recording: Recording) -> Beats:
    return Beats(
        times,
        quality=quality,
        reference="S1",
        source="sound",
        duration=recording.duration,
        joins=recording.joins,
    )


def detect_s1(recording: Recording) -> Beats:
    """Return the beats of the channel with the clearest heart sounds.

    TVAR tracking needs no training and no long stretch of good data, so it is the fallback where
    the network finds no heart sounds or cannot run.
    """
    if recording.longest_span >= MIN_SECONDS * recording.sfreq:
        beats = beats_from_segmentation(segment_clearest_channel(recording)[0], recording)
        if len(beats) or recording.good_duration < MIN_TRACKED_SECONDS:
            return beats
    tracked = track_clearest_channel(recording, TVARSettings(), np.random.default_rng(0))
    return beats_from_tvar(tracked.sounds, tracked.timeline, recording)
