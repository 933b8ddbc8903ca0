"""``Beats``: the times of the heartbeats of one recording, with the quality of each."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike

from .._checks import check_number
from .._physiology import LONGEST_CYCLE, MAX_PERIOD, PLAUSIBLE_PERIODS
from .._typing import Array
from .._version import __version__
from ..containers import HEARTBEAT, Container, wrap_raw
from ..containers.base import MIN_SFREQ, check_size
from ..dsp.masks import true_spans
from .faults import interval_faults
from .intervals import typical_period
from .phase import fractional_phase
from .physio_log import PhysioLog
from .rate_trace import rate_trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

#: A beat of lower quality than this is called doubtful. It is the middle of the scale.
DOUBTFUL_BELOW = 0.5
#: The largest fraction of doubtful beats that needs no caution. Chosen by judgement.
_MAX_DOUBTFUL_FRACTION = 0.05
#: Recordings whose lengths differ by more than this many seconds are different recordings. Chosen
#: by judgement, to allow for the rounding in resampling.
_DURATION_TOLERANCE = 0.05
#: A median interval above this suggests samples or milliseconds, not seconds. Chosen by judgement.
_WRONG_UNIT_INTERVAL = 10


class Beats:
    """Heartbeats of one recording.

    Parameters
    ----------
    times : array-like, shape (n_beats,)
        Seconds from the first sample, in any order. Epochs count as laid end to end.
    quality : array-like, shape (n_beats,) | None
        The confidence in each beat, from 0 to 1. None sets all to 1.
    reference : str
        What the times mark: ``"R peak"``, ``"artifact peak"``, ``"pulse upstroke"``, ``"S1"`` or
        ``"unknown"``.
    source : str
        Where they came from: ``"ecg"``, ``"eeg"``, ``"ecg+eeg"``, ``"ppg"``, ``"ppg+eeg"``,
        ``"ecg-log"``, ``"ppg-log"``, either log with ``"+recording"``, ``"sound"``, ``"sensors"``,
        ``"annotations"`` or ``"given"``.
    duration : float | None
        The length of their recording in seconds. If it is given, using the beats with a
        recording of another length raises an error.
    joins : array-like, shape (n_joins,)
        The times in seconds at which runs or epochs meet. An interval across one is no cycle.

    Attributes
    ----------
    times, quality : ndarray, shape (n_beats,)
        As above, sorted by time, each time once. Read-only.
    reference, source : str
        As above.
    duration : float | None
        As above.
    joins : ndarray, shape (n_joins,)
        As above.
    version : str
        The version of the package that made them.

    Examples
    --------
    >>> from mne_cyclo import Beats
    >>> beats = Beats([0.5, 1.25, 2.0, 2.75])
    >>> beats.rate
    80.0
    """

    def __init__(
        self,
        times: ArrayLike,
        *,
        quality: ArrayLike | None = None,
        reference: str = "unknown",
        source: str = "given",
        duration: float | None = None,
        joins: ArrayLike = (),
    ) -> None:
        try:
            times = np.atleast_1d(np.squeeze(np.asarray(times, float)))
        except (TypeError, ValueError):
            raise TypeError(f"Beat times must be numbers; got {type(times).__name__}.") from None
        if times.ndim != 1:
            raise ValueError(
                f"Beat times must be a 1-D array of seconds; got the shape {times.shape}. "
                "From MNE's events, use (events[:, 0] - raw.first_samp) / raw.info['sfreq']."
            )
        if not np.isfinite(times).all():
            raise ValueError("Some beat times are NaN or infinite. Leave those out.")
        quality = np.ones(len(times)) if quality is None else np.asarray(quality, float)
        if quality.shape != times.shape or not np.all((quality >= 0) & (quality <= 1)):
            raise ValueError("quality must hold one number from 0 to 1 for each beat.")
        self.times, first_occurrence = np.unique(times, return_index=True)
        self.quality = quality[first_occurrence]
        self.times.flags.writeable = False
        self.quality.flags.writeable = False
        self.reference = reference
        self.source = source
        self.duration = duration
        self.joins = np.sort(np.asarray(joins, float).ravel())
        self.version = __version__

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        if len(self) < 2:
            return f"<Beats | {len(self) or 'none'}>"
        return (
            f"<Beats | {len(self)} from {self.source} ({self.reference}), "
            f"{self.rate:.0f} a minute, {self.doubtful.sum()} doubtful>"
        )

    @property
    def rate(self) -> float:
        """The median heart rate in beats a minute; NaN with fewer than two beats."""
        return 60 / typical_period(self.times, np.nan)

    @property
    def doubtful(self) -> Array:
        """Whether each beat's quality is below 0.5."""
        return self.quality < DOUBTFUL_BELOW

    @property
    def missed(self) -> Array:
        """The spans in which beats are missing, in seconds, shape (n_spans, 2).

        Each runs from a beat to a beat, over intervals that hold two or more cycles, or last over
        2.5 s. Only the intervals are judged, so a true pause of the heart is listed too.
        """
        return self.times[true_spans(interval_faults(self.times)[0])]

    @property
    def extra(self) -> Array:
        """The spans whose cycles are cut by extra beats, in seconds, shape (n_spans, 2)."""
        return self.times[true_spans(interval_faults(self.times)[1])]

    def annotate(self, raw: BaseRaw) -> BaseRaw:
        """Return a copy of a Raw with these beats as its ``heartbeat`` annotations.

        They replace any that it had. They survive cropping, resampling, epoching and saving, and
        the cleaners prefer them to detection. A new description renumbers the events of
        ``mne.events_from_annotations``, unless that is given an ``event_id``.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording in which the beats were found.

        Returns
        -------
        mne.io.Raw
            The copy.
        """
        container = wrap_raw(raw, "Annotating")
        times = checked_times(self, container)
        container.annotate(HEARTBEAT, times, np.zeros(len(times)))
        return container.raw

    def at(self, times: ArrayLike) -> "DataFrame":
        """Return the heart rate and the cardiac phase at some times, such as those of stimuli.

        For an fMRI model use :func:`mne_cyclo.fmri.cardiac_regressors`, whose rows are all finite.

        Parameters
        ----------
        times : array-like, shape (n_times,)
            Seconds from the first sample. For a Raw's annotations these are
            ``raw.annotations.onset - raw.first_time``.

        Returns
        -------
        pandas.DataFrame
            A row for each time: ``time`` in seconds; ``heart_rate`` of that cycle in beats a
            minute; ``phase`` in radians, from 0 at one beat to 2 pi at the next; and ``quality``,
            the lower of those two beats'. They are NaN before the first beat, after the last, and
            in gaps of more than 2.5 s.
        """
        from pandas import DataFrame

        times = np.atleast_1d(np.asarray(times, float))
        if times.ndim != 1:
            raise ValueError(f"times must be a 1-D array of seconds; got the shape {times.shape}.")
        phase, periods = fractional_phase(self.times, times, LONGEST_CYCLE)
        known = np.isfinite(phase)
        next_beat = np.searchsorted(self.times[:-1], times[known], "right")
        quality = np.full(len(times), np.nan)
        quality[known] = np.minimum(self.quality[next_beat - 1], self.quality[next_beat])
        columns = {"heart_rate": 60 / periods, "phase": 2 * np.pi * phase, "quality": quality}
        return DataFrame({"time": times, **columns})

    def to_rate_trace(self, sfreq: float = 4.0) -> BaseRaw:
        """Return the heart rate over time as a Raw, with ``BAD_`` spans where beats are lost.

        Each sample is the rate of the cycle that it lies in, with no smoothing. The spans are
        ``BAD_no_beats`` before the first beat and after the last, ``BAD_join`` between
        two runs or epochs, ``BAD_missed_beats``,
        ``BAD_extra_beats`` and ``BAD_doubtful_beats``, which also covers a sudden jump at a faint
        beat. A straight line crosses them, so that the trace can be filtered;
        ``get_data(reject_by_annotation="NaN")`` leaves it out.

        Parameters
        ----------
        sfreq : float
            The sampling rate in Hz.

        Returns
        -------
        mne.io.Raw
            One ``misc`` channel, ``"Heart rate"``, in beats a minute. It starts at the recording's
            first sample, and lasts for ``duration`` or else until the last beat. If no cycle is
            usable, it is NaN.

        Examples
        --------
        >>> from mne_cyclo import Beats
        >>> trace = Beats([0, 0.5, 1, 1.5, 2.5, 3, 3.5, 4]).to_rate_trace()
        >>> print(trace.get_data().mean(), *trace.annotations.description)
        120.0 BAD_missed_beats
        """
        check_number("sfreq", sfreq, MIN_SFREQ)
        duration = self.times.max(initial=0) if self.duration is None else self.duration
        check_size(1, max(1, round(duration * sfreq)))
        return rate_trace(self.times, self.quality, self.doubtful, self.joins, duration, sfreq)

    def plot(self, *, axes: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot the heart rate over time, with the doubtful, missed and extra beats marked.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.heart import plot_heart_rate

        return plot_heart_rate(self, axes=axes, show=show)


#: What ``beats=`` takes: a source or a channel's name, a ``Beats``, a log, or times in seconds.
BeatsLike: TypeAlias = str | Beats | PhysioLog | ArrayLike


def beats_with(beats: Beats, **changes: Any) -> Beats:
    """Return the beats with other values for some attributes."""
    attributes = {name: value for name, value in vars(beats).items() if name != "version"}
    return Beats(**attributes | changes)


def checked_times(beats: Beats, container: Container, *, any_rate: bool = False) -> Array:
    """Return the times that lie in the data, after checking that they can be its beats.

    With ``any_rate``, the intervals need not be those of a heart.
    """
    duration = container.n_runs * container.n_times / container.sfreq
    times = beats.times
    if beats.duration is not None and abs(beats.duration - duration) > _DURATION_TOLERANCE:
        raise ValueError(
            f"These beats belong to another recording, of {beats.duration:.1f} s; this one has "
            f"{duration:.1f} s. Find its own beats, or use beats.annotate(raw) before cropping "
            "or epoching."
        )
    if not len(times):
        return times
    interval = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    if interval > _WRONG_UNIT_INTERVAL and times[-1] > duration + MAX_PERIOD:
        raise ValueError(
            f"The beat times are {interval:g} apart and run to {times[-1]:g}, in a recording "
            f"of {duration:.1f} s. They look like samples or milliseconds: give seconds."
        )
    if times[0] < -MAX_PERIOD or times[-1] > duration + MAX_PERIOD:
        raise ValueError(
            f"The beat times run from {times[0]:.1f} to {times[-1]:.1f} s, but the recording has "
            f"{duration:.1f} s. Count them from its first sample, not from the start of a "
            "recording that it was cut from, and check that they are not of another recording."
        )
    if not any_rate and not PLAUSIBLE_PERIODS[0] <= interval <= PLAUSIBLE_PERIODS[1]:
        raise ValueError(
            f"The beat times are {interval:.3g} s apart, which is not a plausible heart "
            "rate. Give one time for each heartbeat, in seconds."
        )
    return times[(times >= 0) & (times < duration)]


def describe_beats(beats: Beats) -> str:
    """Return a sentence that states the number of beats, their source and the heart rate."""
    origin = {
        "ecg": "from the ECG",
        "eeg": "from the EEG",
        "ecg+eeg": "from the ECG and, in its gaps, from the EEG",
        "ppg": "from the finger pulse",
        "ppg+eeg": "from the finger pulse, timed and completed by the EEG",
        "ecg-log": "from the logged ECG",
        "ppg-log": "from the logged finger pulse",
        "ecg-log+recording": "from the logged ECG and the recording",
        "ppg-log+recording": "from the logged finger pulse and the recording",
        "sound": "from the heart sounds",
        "sensors": "from the sensors",
        "annotations": "from the annotations",
    }.get(beats.source, "as given")
    return (
        f"{len(beats)} beats {origin}: {beats.rate:.0f} a minute, {beats.doubtful.sum()} doubtful."
    )


def describe_doubtful_beats(beats: Beats) -> list[str]:
    """Return a caution if many of the beats are doubtful, and else none."""
    if not len(beats) or beats.doubtful.mean() <= _MAX_DOUBTFUL_FRACTION:
        return []
    return [
        f"{beats.doubtful.mean():.0%} of the beats are doubtful. Look at those of a quality below "
        f"{DOUBTFUL_BELOW}, and correct any that are wrong."
    ]
