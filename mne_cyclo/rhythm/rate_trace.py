"""The heart rate at a fixed sampling rate, as a cardiotocograph gives it, with its gaps marked."""

import mne
import numpy as np

from .._physiology import PLAUSIBLE_PERIODS
from .._typing import Array
from ..dsp.masks import true_spans
from .faults import interval_faults
from .intervals import departures_from_local

#: A jump in the rate is believed only between beats of this quality, for a faint beat is easily
#: misplaced. Chosen by judgement, and checked on real foetal beats, as is the next.
_SURE_QUALITY = 0.95
#: An interval jumps if its logarithm is this far from the median of those around it.
_JUMP = 0.15


def rate_trace(
    times: Array, quality: Array, is_doubtful: Array, joins: Array, duration: float, sfreq: float
) -> mne.io.BaseRaw:
    """Return the Raw of ``Beats.to_rate_trace``, for beats in a recording of some seconds."""
    n_times = max(1, round(duration * sfreq))
    sample_edges = np.arange(n_times + 1) / sfreq
    # A foetal heart can beat within the refractory period of an adult's.
    is_missed, is_extra = interval_faults(times, shortest=PLAUSIBLE_PERIODS[0])
    intervals = np.diff(times)
    is_sure = np.minimum(quality[:-1], quality[1:]) >= _SURE_QUALITY
    has_doubt = is_doubtful[:-1] | is_doubtful[1:]
    has_doubt |= ~is_sure & (departures_from_local(intervals) > _JUMP)
    first, last = times[[0, -1]] if len(times) else (np.inf, np.inf)
    lost = {
        "BAD_no_beats": np.array([[-np.inf, first], [last, np.inf]]),
        "BAD_join": times[true_spans(np.diff(np.searchsorted(joins, times, "right")) > 0)],
        "BAD_missed_beats": times[true_spans(is_missed)],
        "BAD_extra_beats": times[true_spans(is_extra)],
        "BAD_doubtful_beats": times[true_spans(has_doubt)],
    }
    annotations = mne.Annotations([], [], [])
    is_good = np.ones(n_times, bool)
    for name, spans in lost.items():
        # A sample lasts until the next one, so that no loss falls between two samples.
        n_begun = np.searchsorted(spans[:, 0], sample_edges[1:])
        is_lost = n_begun > np.searchsorted(spans[:, 1], sample_edges[:-1], "right")
        for start, stop in true_spans(is_lost & is_good):
            annotations.append(start / sfreq, (stop - start) / sfreq, name)
        is_good &= ~is_lost

    rates = np.full(n_times, np.nan)
    if is_good.any():
        good_times = sample_edges[:-1][is_good]
        periods = intervals[np.searchsorted(times, good_times, "right") - 1]
        rates = np.interp(sample_edges[:-1], good_times, 60 / periods)
    info = mne.create_info(["Heart rate"], sfreq, "misc")
    trace = mne.io.RawArray(rates[None], info, verbose="error")
    return trace.set_annotations(annotations, verbose="error")
