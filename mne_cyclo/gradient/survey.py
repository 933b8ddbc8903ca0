"""The survey: where a recording was scanned, and what its markers are worth. It changes no data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from .._typing import Array
from ..containers import Container
from ..containers.recording import pieces
from ..dsp.filtering import block_means
from ..dsp.masks import true_spans
from ..dsp.subsampling import subsample
from .markers import MarkerCheck, check_markers, is_scanner_name
from .scans import Scan, group_into_scans, scan_from_markers, without_overlaps
from .slices import SliceTrain, find_slice_trains

#: So many channels are read. If the strongest so many show no slices, there are none.
_N_CHANNELS = 4
_N_TRIED = 2
#: A channel shows more scanning if, in bins of this many seconds outside the scans that were found,
#: it has this share of the power that it has in them.
_COARSE_BIN = 0.25
_LOUD_SHARE = 0.3
#: Named markers can stand in for the artifact if there are this many, and this share of their
#: intervals is within this many samples of the median.
_MIN_MARKERS = 5
_MIN_REGULAR = 0.8
_MARKER_JITTER = 3
#: Outside the scans, a bin of this many seconds holds artifact if it has this share of a scan's
#: power and this many times that of the quietest quarter of the bins. Chosen by judgement.
_BIN = 0.01
_ARTIFACT_SHARE = 0.02
_ABOVE_QUIET = 100.0
#: Such a bin must lie within this many seconds of a scan, or of enough others to fill this share of
#: that time. A lone one is a pop.
_NEAR = 1.0
_MIN_DENSITY = 0.05
#: The heart may delay a gated volume by this many seconds more than usual.
_MAX_GATING_DELAY = 2.5
#: Without an artifact, scanner markers are volumes if there are this many, and they come at least
#: this many seconds apart. Chosen by judgement: the fastest usual multiband sequences take 0.3 s
#: for a volume, and a slice takes under 0.15 s.
_MIN_MARKED_VOLUMES = 3
_MIN_REPETITION_TIME = 0.2


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """The scans, volumes and markers of one recording, as found before anything is subtracted.

    :meth:`GradientRemover.find_scans` makes it, and ``survey=`` takes it.

    Attributes
    ----------
    sfreq : float
        The sampling rate of the recording in Hz.
    n_times : int
        Its number of samples.
    scans : tuple
        The scans whose artifact is in the data, in the order of time. It is empty if there is none.
    marker : str | None
        The name of the markers that were looked at, whether or not they fit.
    marker_events : tuple of str
        The annotations or the trigger code that were taken for the scanner's markers.
    is_from_markers : bool
        True if no slices showed, so that named markers were trusted in their place.
    """

    sfreq: float
    n_times: int
    scans: tuple[Scan, ...]
    marker: str | None
    marker_events: tuple[str, ...]
    # The volumes in samples, and how the markers fit them.
    check: MarkerCheck
    # The spans in samples with artifact that belongs to no scan, or in which a scan has a hole.
    uncovered: Array = field(default_factory=lambda: np.empty((0, 2), int))
    is_from_markers: bool = False

    @property
    def volumes(self) -> Array:
        """The onset of each volume in seconds: from the artifact, or else from the markers."""
        return self.check.volumes / self.sfreq

    def __repr__(self) -> str:
        markers = f"markers {self.marker!r}" if self.check.kind else "no markers"
        return f"<Survey | scans: {len(self.scans)}, volumes: {len(self.volumes)}, {markers}>"


def check_same_recording(survey: Survey, container: Container) -> None:
    """Raise an error if a survey cannot be that of this recording."""
    if not isinstance(survey, Survey):
        raise TypeError(f"survey must be what find_scans returns; got {type(survey).__name__}.")
    if (survey.n_times, survey.sfreq) != (container.n_times, container.sfreq):
        raise ValueError(
            f"The survey is of another recording, with {survey.n_times} samples at "
            f"{survey.sfreq:g} Hz. Make one of these data with find_scans, or leave it out."
        )


def survey_recording(container: Container, rows: Array, marker: str | ArrayLike | None) -> Survey:
    """Find the scans in some channels. ``marker`` is as in ``GradientRemover``."""
    sfreq = container.sfreq
    is_auto = isinstance(marker, str) and marker == "auto"
    candidates = _auto_markers(container) if is_auto else _named_markers(container, marker)
    slope, trains = _best_search(_slopes(container, subsample(rows, _N_CHANNELS)), sfreq)

    def survey_with(name: str | None, markers: Array) -> Survey | None:
        scans = [
            scan for train in trains for scan in group_into_scans(train, slope, markers, sfreq)
        ]
        if not scans:
            return None
        scans = without_overlaps(scans)
        # A volume that begins in the last moment shows no slice against which to check its marker.
        checked = markers[markers < len(slope) - scans[-1].slice_duration]
        uncovered = _uncovered(scans, slope, min(train.power for train in trains), sfreq)
        check = check_markers(checked, scans, sfreq)
        return _make_survey(container, name, check, scans=tuple(scans), uncovered=uncovered)

    misfit = None
    for name, markers in candidates.items():
        if (survey := survey_with(name, markers)) is None:
            break
        # A trigger's code says nothing of its meaning, so it must come with the first slice.
        is_guess = is_auto and name.isdecimal()
        is_prompt = abs(survey.check.offset) < survey.scans[0].slice_duration
        is_complete = len(survey.check.missing) < (1 - _MIN_REGULAR) * len(survey.check.volumes)
        if survey.check.kind and (not is_guess or (is_prompt and is_complete)):
            return survey
        misfit = misfit or (None if is_guess else name)
    if survey := survey_with(misfit, np.empty(0)):
        return survey
    if candidates and not is_auto:
        return _trust_markers(container, *next(iter(candidates.items())))
    return survey_markers(container, marker)


def survey_markers(container: Container, marker: str | ArrayLike | None) -> Survey:
    """Survey a recording that has no gradient artifact to remove: only markers give its volumes."""
    if marker is None or (isinstance(marker, str) and marker == "auto"):
        candidates = _markers_by_name(container)
    else:
        candidates = _named_markers(container, marker)
    for name, markers in candidates.items():
        volumes = np.unique(markers)
        if len(volumes) >= _MIN_MARKED_VOLUMES and (
            np.median(np.diff(volumes)) >= _MIN_REPETITION_TIME * container.sfreq
        ):
            return _make_survey(container, name, MarkerCheck("volume", volumes, *np.empty((2, 0))))
    return _make_survey(container, None, MarkerCheck(None, *np.empty((3, 0))))


def _make_survey(
    container: Container,
    marker: str | None,
    check: MarkerCheck,
    scans: tuple[Scan, ...] = (),
    **others: Any,
) -> Survey:
    events = container.event_names(marker) if marker and check.kind else []
    return Survey(
        sfreq=container.sfreq,
        n_times=container.n_times,
        scans=scans,
        marker=marker,
        marker_events=tuple(events),
        check=check,
        **others,
    )


def _markers_by_name(container: Container) -> dict[str, Array]:
    """Return the samples of the annotations named like scanner markers, the most frequent first."""
    by_count = sorted(container.event_times_by_name().items(), key=lambda item: -len(item[1]))
    return {name: times * container.sfreq for name, times in by_count if is_scanner_name(name)}


def _auto_markers(container: Container) -> dict[str, Array]:
    """Return the annotations that are named like scanner markers, then the trigger codes."""
    codes = {code: times * container.sfreq for code, times in container.trigger_times().items()}
    candidates = _markers_by_name(container) | codes
    return {name: samples for name, samples in candidates.items() if len(samples) >= _MIN_MARKERS}


def _named_markers(container: Container, marker: str | ArrayLike | None) -> dict[str, Array]:
    if marker is None:
        return {}
    if isinstance(marker, str):
        return {marker: container.event_times(marker) * container.sfreq}
    samples = np.sort(np.ravel(np.asarray(marker, float))) * container.sfreq
    if not np.all((samples > -0.5) & (samples < container.n_times)):
        raise ValueError("Some volume times lie outside the recording. Give them in seconds.")
    return {"given": samples}


def _slopes(container: Container, rows: Array) -> list[Array]:
    """Return the first difference of some channels, the strongest first."""
    slopes = np.zeros((len(rows), container.n_times), np.float32)
    for start, stop in pieces(1, container.n_times, len(rows)):
        slopes[:, start:stop] = np.diff(container.read_times(rows, start - 1, stop))
    sizes = [
        np.abs(np.nan_to_num(slope, copy=False, posinf=0, neginf=0)).mean() for slope in slopes
    ]
    # The search squares the slopes, which in volts would come close to underflow.
    slopes /= np.float32(max(sizes) or 1)
    return [slopes[index] for index in np.argsort(sizes)[::-1]]


def _best_search(slopes: list[Array], sfreq: float) -> tuple[Array, list[SliceTrain]]:
    """Find the slices in the first channel, and in others if they show more scanning than that."""
    size = round(_COARSE_BIN * sfreq)
    best: tuple[Array, list[SliceTrain]] = (slopes[0], [])
    is_best = np.zeros(len(slopes[0]) // size + 1, bool)
    for index, slope in enumerate(slopes):
        if is_best.any():
            level = block_means(slope**2, size)
            is_loud = level > _LOUD_SHARE * np.median(level[is_best[:-1]])
            if np.sum(is_loud & ~maximum_filter1d(is_best, 5)[:-1]) * _COARSE_BIN < _NEAR:
                continue
        elif index >= _N_TRIED:
            break
        trains = find_slice_trains(slope, sfreq)
        is_found = np.zeros(len(is_best), bool)
        for train in trains:
            for share in np.linspace(0, 1, 2 + int(train.period / size)):
                is_found[
                    np.minimum(
                        (train.onsets + share * train.period) // size, len(is_found) - 1
                    ).astype(int)
                ] = True
        if is_found.sum() > is_best.sum():
            best, is_best = (slope, trains), is_found
    return best


def _trust_markers(container: Container, name: str, markers: Array) -> Survey:
    sfreq = container.sfreq
    markers = np.unique(np.rint(markers))
    if len(markers) < _MIN_MARKERS:
        raise ValueError(
            f"No slices were found in the data. Without them, removing the gradient artifact needs "
            f"{_MIN_MARKERS} volume markers; got {len(markers)}."
        )
    intervals = np.diff(markers)
    if np.mean(np.abs(intervals - np.median(intervals)) <= _MARKER_JITTER) < _MIN_REGULAR:
        raise ValueError(
            f"No slices were found in the data, and the markers are {intervals.min() / sfreq:.3f} "
            f"to {intervals.max() / sfreq:.3f} s apart, so they are not the scanner's volumes. "
            "Name the marker that comes once every repetition time."
        )
    is_early = np.r_[False, intervals < np.median(intervals) - _MARKER_JITTER]
    check = MarkerCheck("volume", markers[~is_early], markers[is_early], np.empty(0))
    scan = scan_from_markers(check.volumes)
    return _make_survey(
        container, name, check, scans=(scan,), uncovered=_holes(scan, sfreq), is_from_markers=True
    )


def _holes(scan: Scan, sfreq: float) -> Array:
    """Return the spans within a scan in which slices are missing."""
    ends = scan.onsets[:-1] + scan.slice_duration
    allowed = np.where(
        np.diff(scan.volumes) > 0, scan.pause + _MAX_GATING_DELAY * sfreq * (not scan.is_regular), 0
    )
    is_hole = scan.onsets[1:] - ends > allowed + _MARKER_JITTER
    return np.column_stack([ends, scan.onsets[1:]])[is_hole].astype(int)


def _uncovered(scans: list[Scan], slope: Array, power: float, sfreq: float) -> Array:
    """Return the holes in the scans, and the spans outside them that look like scanning."""
    size = max(2, round(_BIN * sfreq))
    level = block_means(slope**2, size)
    is_covered = np.zeros(len(level), bool)
    for scan in scans:
        is_last = np.r_[np.diff(scan.volumes) > 0, False]
        stops = scan.onsets + scan.slice_duration + scan.tail * is_last
        stops[-1] += scan.tail * (scan.positions[-1] == scan.n_slices - 1)
        changes = np.zeros(len(level) + 1, int)
        for times, change in ((scan.onsets // size - 1, 1), (stops // size + 2, -1)):
            np.add.at(changes, np.clip(times.astype(int), 0, len(level)), change)
        is_covered |= np.cumsum(changes)[:-1] > 0
    spans = [_holes(scan, sfreq) for scan in scans]
    if not is_covered.all():
        # If little of the recording lies outside the scans, all of that may be artifact.
        quiet = np.quantile(level[~is_covered], 0.25) if (~is_covered).sum() > _NEAR / _BIN else 0
        is_hot = ~is_covered & (
            level > max(_ARTIFACT_SHARE * power, min(_ABOVE_QUIET * quiet, power / 2))
        )
        width = 2 * round(_NEAR * sfreq / size) + 1
        is_dense = uniform_filter1d(is_hot.astype(np.float32), width) > _MIN_DENSITY
        spans.append(size * true_spans(is_hot & (is_dense | maximum_filter1d(is_covered, width))))
    return np.vstack(spans)
