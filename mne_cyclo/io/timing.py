"""The tables of beats and volumes that are saved beside a cleaned recording.

Cleaning removes the artifacts from which both were found, so they cannot be found again.
"""

import numpy as np
import pandas as pd

from ..containers import HEARTBEAT
from ..pipeline.cleaning import Cleaning, pulse_cleaner

#: Times are written to this many decimals of a second.
DECIMALS = 6
#: Markers belong to different scans if they are this many usual intervals apart. Chosen by
#: judgement, so that a lost marker or two do not split a scan.
_SCAN_GAP = 3.5


def beats_table(cleaning: Cleaning) -> pd.DataFrame:
    """Return a row for each beat, in the form of BIDS's events, which ``read_beats`` reads."""
    beats = pulse_cleaner(cleaning).beats_
    return pd.DataFrame(
        {
            "onset": beats.times,
            "duration": 0.0,
            "trial_type": HEARTBEAT,
            "sample": np.rint(beats.times * cleaning.cleaned.info["sfreq"]).astype(int),
            "quality": beats.quality,
        }
    )


def volumes_table(cleaning: Cleaning) -> pd.DataFrame:
    """Return a row for each volume: from the gradient artifact, or else from the markers."""
    remover, survey = cleaning.gradient, cleaning.survey
    if remover is None:
        onsets = survey.volumes if survey else np.empty(0)
        intervals = np.diff(onsets)
        interval = np.median(intervals) if len(intervals) else np.nan
        scans = np.cumsum(np.diff(onsets, prepend=onsets[:1]) > _SCAN_GAP * interval, dtype=int)
        durations = np.full(len(onsets), interval)
        missing = survey.check.missing / survey.sfreq if survey else np.empty(0)
        is_marked = ~np.isin(onsets, missing)
    else:
        onsets = remover.volumes_
        starts = [scan["onset"] - scan["slice_duration"] for scan in remover.scans_]
        scans = np.searchsorted(starts[1:], np.asarray(onsets))
        durations = np.array([scan["repetition_time"] for scan in remover.scans_])[scans]
        is_marked = ~np.isin(onsets, remover.missing_markers_) & (remover.marker_ is not None)
    return pd.DataFrame(
        {
            "onset": onsets,
            "duration": durations,
            "trial_type": "volume",
            "scan": scans + 1,
            "marked": is_marked.astype(int),
        }
    )
