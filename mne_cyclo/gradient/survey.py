"""The survey: where a recording was scanned, on what evidence, and what its markers are worth.

It changes no data. A train of slices is a scan if it shows the signs of ``evidence.py``. Where the
slices do not explain a run of volume markers, the volumes themselves are weighed.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._checks import is_auto
from .._threads import for_each
from .._typing import Array
from ..containers import Container
from ..containers.recording import pieces
from ..dsp.filling import fill_spans
from ..dsp.masks import true_spans
from ..dsp.subsampling import subsample
from .coverage import uncovered_spans
from .evidence import ScanEvidence
from .marked_volumes import (
    MIN_MARKERS,
    explains,
    regular_runs,
    scan_from_run,
    weigh_run,
)
from .markers import MarkerCheck, check_markers, is_scanner_name, is_stimulus_name, is_toggle_name
from .scans import MIN_REPETITION_TIME, Scan, group_into_scans, without_overlaps
from .search import N_CHANNELS, strongest_first, weighed_trains
from .slices import SliceTrain

#: The name of volume times that the user has given.
GIVEN = "given"
#: A trigger code is taken for the volumes only if it marks this share of them. Markers that have no
#: artifact to check them against must keep a clock as often. Chosen by judgement.
_MIN_MARKED = 0.8
#: Without an artifact, fewer markers than this are no volumes.
_MIN_MARKED_VOLUMES = 3
#: The intervals by which a given volume may precede the recording, as found ones do.
_MAX_EARLY_VOLUMES = 1.5
#: Stimuli belong to a train if this share of its repetitions has one. Chosen by judgement.
_MIN_STIMULATED = 0.8
#: What is left in the data is warned of if it is large, or is like a scan from this size in dB, and
#: lasts this many seconds. Filtered clinical EEG reaches 8 dB, and more in a few waves.
_MIN_DOUBTFUL_SIZE = 10.0
_MIN_DOUBTFUL_DURATION = 1.0


@dataclass(frozen=True)
class Repetition:
    """Something that repeats in a recording, and whether it was taken for a scan.

    Attributes
    ----------
    onset, duration : float
        When it repeats, in seconds from the first sample.
    evidence : ScanEvidence
        Its period, and the signs of a scanner in it.
    is_marked : bool
        Whether these are volumes that the scanner's markers, or the user, vouch for.
    objections : tuple of str
        A phrase for each sign that it lacks. A scan has none.
    """

    onset: float
    duration: float
    evidence: ScanEvidence
    is_marked: bool
    objections: tuple[str, ...]

    @property
    def is_doubtful(self) -> bool:
        """Whether it was left in the data, but its user should know of it."""
        evidence = self.evidence
        is_nearly = evidence.size >= _MIN_DOUBTFUL_SIZE and evidence.is_scan(is_marked=True)
        is_notable = is_nearly or evidence.is_large(is_marked=False)
        return bool(self.objections) and is_notable and self.duration >= _MIN_DOUBTFUL_DURATION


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
    repetitions : tuple | None
        All that was weighed, each with its ``onset``, ``duration``, ``evidence`` and
        ``objections``. It is None if only the markers were looked at.
    marker : str | None
        The name of the markers that were looked at, whether or not they fit.
    marker_events : tuple of str
        The annotations or the trigger code that were taken for the scanner's markers.
    is_from_markers : bool
        True if the slices of some scan did not show, so that its whole volumes are modelled.
    """

    sfreq: float
    n_times: int
    scans: tuple[Scan, ...]
    repetitions: tuple[Repetition, ...] | None
    marker: str | None
    marker_events: tuple[str, ...]
    # The volumes in samples, and how the markers fit them.
    check: MarkerCheck
    # The spans in samples with artifact that belongs to no scan, or in which a scan has a hole.
    uncovered: Array = field(default_factory=lambda: np.empty((0, 2), int))
    is_from_markers: bool = False
    # Whether volumes that were given as the user's word do not fit the artifact.
    is_at_odds: bool = False

    @property
    def volumes(self) -> Array:
        """The onset of each volume in seconds: from the artifact, or else from the markers."""
        return self.check.volumes / self.sfreq

    @property
    def doubts(self) -> list[str]:
        """A warning about the largest repetition that was left in the data, if it is not small."""
        left = [found for found in self.repetitions or () if found.is_doubtful]
        largest = max(left, key=lambda found: found.evidence.size, default=None)
        if largest is None:
            return []
        return [
            f"A waveform repeats every {1000 * largest.evidence.period:.1f} ms from "
            f"{largest.onset:.1f} to {largest.onset + largest.duration:.1f} s, but it "
            f"{' and '.join(largest.objections)}. It was not taken for a scan, and stays in the "
            "data. If a scanner ran, name its markers with marker= (--volume-marker), or give the "
            "times of its volumes with volumes= (--volumes FILE)."
        ]

    def __repr__(self) -> str:
        markers = f"markers {self.marker!r}" if self.check.kind else "no markers"
        return f"<Survey | scans: {len(self.scans)}, volumes: {len(self.volumes)}, {markers}>"


def check_same_recording(survey: Survey, container: Container, needs_scans: bool) -> None:
    """Raise an error if a survey cannot be that of this recording, or has not looked for scans."""
    if not isinstance(survey, Survey):
        raise TypeError(f"survey must be what find_scans returns; got {type(survey).__name__}.")
    if (survey.n_times, survey.sfreq) != (container.n_times, container.sfreq):
        raise ValueError(
            f"The survey is of another recording, with {survey.n_times} samples at "
            f"{survey.sfreq:g} Hz. Make one of these data with find_scans, or leave it out."
        )
    if needs_scans and survey.repetitions is None:
        raise ValueError("The survey has not looked for scans. Make one with find_scans.")


def survey_recording(
    container: Container, rows: Array, marker: str | ArrayLike | None, volumes: ArrayLike | None
) -> Survey:
    """Find the scans in some channels. The other arguments are as in ``GradientRemover``."""
    search = _Search(container, rows)
    if volumes is not None:
        given = _given_samples(container, volumes)
        survey = search.survey(GIVEN, given[given > -0.5], is_trusted=True, is_insisted=True)
        # A volume that was moved within a scan is a correction. One outside all cannot be.
        is_outside = any(
            not any(scan.onsets[0] <= stray <= scan.onsets[-1] for scan in survey.scans)
            for stray in survey.check.stray
        )
        is_at_odds = bool(survey.scans) and (survey.check.kind != "volume" or is_outside)
        return replace(survey, check=_as_volumes(given), is_at_odds=is_at_odds)

    candidates = _auto_markers(container) if is_auto(marker) else _named_markers(container, marker)
    misfit = None
    for name, markers in candidates.items():
        # A trigger's code says nothing of its meaning, so it must come with each first slice.
        is_guess = is_auto(marker) and not is_scanner_name(name)
        survey = search.survey(name, markers, is_trusted=not is_guess)
        if survey.check.kind and (not is_guess or _marks_each_first_slice(survey)):
            return survey
        if misfit is None and not is_guess:
            misfit = survey
    survey = misfit or search.survey(None, np.empty(0), is_trusted=False)
    if survey.scans:
        return survey
    return replace(survey_markers(container, marker, None), repetitions=survey.repetitions)


def _marks_each_first_slice(survey: Survey) -> bool:
    check = survey.check
    is_prompt = abs(check.offset) < survey.scans[0].slice_duration
    return is_prompt and len(check.missing) < (1 - _MIN_MARKED) * len(check.volumes)


def survey_markers(
    container: Container, marker: str | ArrayLike | None, volumes: ArrayLike | None
) -> Survey:
    """Survey a recording that has no gradient artifact to remove: only markers give its volumes."""
    if volumes is not None:
        return _without_scans(container, GIVEN, _as_volumes(_given_samples(container, volumes)))
    if marker is None or is_auto(marker):
        candidates = _markers_by_name(container)
    else:
        candidates = _named_markers(container, marker)
    for name, markers in candidates.items():
        onsets = np.unique(markers)
        if len(onsets) >= _MIN_MARKED_VOLUMES and (
            np.median(np.diff(onsets)) >= MIN_REPETITION_TIME * container.sfreq
        ):
            # A clock shows which markers are lost or stray. A gated scan has none.
            mended = np.concatenate([[], *regular_runs(onsets, container.sfreq)])
            if np.isin(onsets, mended).mean() < _MIN_MARKED:
                return _without_scans(container, name, _as_volumes(onsets))
            stray, missing = np.setdiff1d(onsets, mended), np.setdiff1d(mended, onsets)
            return _without_scans(container, name, MarkerCheck("volume", mended, stray, missing))
    return _without_scans(container, None, MarkerCheck(None, *np.empty((3, 0))))


def _as_volumes(samples: Array) -> MarkerCheck:
    return MarkerCheck("volume", samples, *np.empty((2, 0)))


def _without_scans(container: Container, marker: str | None, check: MarkerCheck) -> Survey:
    return Survey(
        sfreq=container.sfreq,
        n_times=container.n_times,
        scans=(),
        repetitions=None,
        marker=marker,
        marker_events=tuple(container.event_names(marker) if marker and check.kind else ()),
        check=check,
    )


class _Search:
    """The trains of a recording, which are found once and then tried with each kind of marker."""

    def __init__(self, container: Container, rows: Array) -> None:
        self._container = container
        self._sfreq = container.sfreq
        self._slopes = _read_slopes(container, rows)
        self._slope, self._trains = weighed_trains(self._slopes, self._sfreq)
        events = container.event_times_by_name()
        self._stimuli = {n: t * self._sfreq for n, t in events.items() if is_stimulus_name(n)}

    def survey(
        self, name: str | None, markers: Array, is_trusted: bool, is_insisted: bool = False
    ) -> Survey:
        """Return the survey with some markers. Trusted ones can vouch for a scan."""
        may_toggle = is_toggle_name(name or "")

        def group(trains: list[SliceTrain]) -> list[Scan]:
            groups = (
                group_into_scans(train, self._slope, markers, may_toggle, self._sfreq)
                for train in trains
            )
            return without_overlaps([scan for scans in groups for scan in scans])

        weighed = [
            (train, self._weigh_train(train, evidence, name, markers if is_insisted else None))
            for train, evidence in self._trains
        ]
        trains = [train for train, found in weighed if not found.objections]
        repetitions = [found for _, found in weighed]
        scans = group(trains)
        whole: list[Scan] = []
        for run in regular_runs(markers, self._sfreq) if is_trusted else []:
            # Two scans with a break between them may keep one clock, as if markers were lost.
            unbroken = regular_runs(np.intersect1d(markers, run), self._sfreq, max_lost=0) or [run]
            if all(explains([*scans, *whole], part) for part in unbroken):
                continue
            onsets, evidence = weigh_run(self._slopes, self._slope, run, self._sfreq)
            is_enough = is_insisted and np.isfinite(evidence.size)  # anything beyond chance
            objections = [] if is_enough else evidence.objections(is_marked=True)
            repetitions.append(self._repetition(onsets, evidence, True, objections))
            if objections:
                continue
            # The volumes have vouched for the scan, so its slices may now be weak.
            weak = [t for t, found in weighed if found.objections and _lies_in(t.onsets, run)]
            if explains(with_weak := group([*trains, *weak]), run):
                trains, scans = [*trains, *weak], with_weak
            else:
                trains = [train for train in trains if not _lies_in(train.onsets, run)]
                scans = group(trains)
                whole.append(scan_from_run(self._slope, onsets, whole[-1].stop if whole else None))

        others = [scan for scan in scans if not any(_overlap(scan, other) for other in whole)]
        scans = sorted([*others, *whole], key=lambda scan: scan.onsets[0])
        # What lies within a scan goes with it, and so is not left in the data.
        repetitions = [r for r in repetitions if not (r.objections and self._is_in(r, scans))]
        return self._conclude(name, markers, scans, repetitions, bool(whole))

    def _conclude(
        self,
        name: str | None,
        markers: Array,
        scans: list[Scan],
        repetitions: list[Repetition],
        is_from_markers: bool,
    ) -> Survey:
        check, uncovered = MarkerCheck(None, *np.empty((3, 0))), np.empty((0, 2), int)
        if scans:
            # A volume that begins in the last moment shows no slice to check its marker against.
            last = max(len(self._slope), scans[-1].stop + 1) - scans[-1].slice_duration
            scans, check = check_markers(markers[markers < last], scans, self._sfreq)
            uncovered = uncovered_spans(scans, self._slope, self._sfreq)
        return replace(
            _without_scans(self._container, name, check),
            scans=tuple(scans),
            repetitions=tuple(sorted(repetitions, key=lambda found: found.onset)),
            uncovered=uncovered,
            is_from_markers=is_from_markers,
        )

    def _weigh_train(
        self, train: SliceTrain, evidence: ScanEvidence, marker: str | None, given: Array | None
    ) -> Repetition:
        """Decide on a train by itself. Among volumes that the user has given, its size suffices."""
        own = self._container.event_names(marker) if marker else []
        is_stimulated = any(
            np.mean(np.diff(np.searchsorted(times, train.onsets - train.period / 2)) > 0)
            > _MIN_STIMULATED
            for name, times in self._stimuli.items()
            if name not in own
        )
        is_insisted = given is not None and _lies_in(train.onsets, given)
        if is_insisted and evidence.is_large(is_marked=False):
            return self._repetition(train.onsets, evidence, True, [])
        objections = evidence.objections(is_marked=False, is_stimulated=is_stimulated)
        return self._repetition(train.onsets, evidence, False, objections)

    def _repetition(
        self, onsets: Array, evidence: ScanEvidence, is_marked: bool, objections: list[str]
    ) -> Repetition:
        onset = float(onsets[0] / self._sfreq)
        duration = float(onsets[-1] / self._sfreq + evidence.period - onset)
        return Repetition(onset, duration, evidence, is_marked, tuple(objections))

    def _is_in(self, found: Repetition, scans: list[Scan]) -> bool:
        middle = (found.onset + found.duration / 2) * self._sfreq
        return any(scan.onsets[0] <= middle <= scan.stop for scan in scans)


def _lies_in(onsets: Array, volumes: Array) -> bool:
    """Tell whether most onsets lie in the time of some volumes, or within one volume of it."""
    reach = np.median(np.diff(volumes))
    return bool(np.mean((onsets > volumes[0] - reach) & (onsets < volumes[-1] + 2 * reach)) > 0.5)


def _overlap(scan: Scan, other: Scan) -> bool:
    return bool(scan.onsets[0] < other.stop - 1 and other.onsets[0] < scan.stop - 1)


def _markers_by_name(container: Container) -> dict[str, Array]:
    """Return the samples of the events named like scanner markers, the most frequent first."""
    events = container.trigger_times() | container.event_times_by_name()
    by_count = sorted(events.items(), key=lambda item: -len(item[1]))
    return {name: times * container.sfreq for name, times in by_count if is_scanner_name(name)}


def _auto_markers(container: Container) -> dict[str, Array]:
    """Return the annotations that are named like scanner markers, then the trigger codes."""
    codes = {code: times * container.sfreq for code, times in container.trigger_times().items()}
    named = _markers_by_name(container)
    candidates = named | {code: own for code, own in codes.items() if code not in named}
    return {name: samples for name, samples in candidates.items() if len(samples) >= MIN_MARKERS}


def _named_markers(container: Container, marker: str | ArrayLike | None) -> dict[str, Array]:
    if marker is None:
        return {}
    if isinstance(marker, str):
        return {marker: container.event_times(marker) * container.sfreq}
    return {GIVEN: _as_samples(container, marker)}


def _as_samples(container: Container, times: ArrayLike) -> Array:
    samples = np.sort(np.ravel(np.asarray(times, float))) * container.sfreq
    if not np.all((samples > -0.5) & (samples < container.n_times)):
        raise ValueError("Some volume times lie outside the recording. Give them in seconds.")
    return samples


def _given_samples(container: Container, volumes: ArrayLike) -> Array:
    times = np.unique(np.asarray(volumes, float))
    # A recording that starts during a scan has volumes that began before its first sample.
    earliest = -_MAX_EARLY_VOLUMES * np.median(np.diff(times)) if np.sum(times >= 0) > 1 else 0
    is_early = (times >= earliest) & (times < 0)
    samples = np.r_[times[is_early] * container.sfreq, _as_samples(container, times[~is_early])]
    if len(samples) < 2:
        raise ValueError(f"volumes must hold two times or more, in seconds; got {len(samples)}.")
    return samples


def _read_slopes(container: Container, rows: Array) -> Array:
    """Return the first difference of some channels, the strongest first."""
    spans = container.channel_spans
    rows = subsample(spans.best_rows(rows), N_CHANNELS)
    slopes = np.zeros((len(rows), container.n_times), np.float32)

    def read_piece(piece: tuple[int, int]) -> None:
        start, stop = piece
        # One by one, so that a file's other channels need not be converted.
        for slope, row in zip(slopes, rows, strict=True):
            x = container.read_good(np.array([row]), start - 1, stop)[0]
            np.subtract(x[1:], x[:-1], out=slope[start:stop])

    for_each(read_piece, pieces(1, container.n_times, len(rows)))
    # A scan must not seem to pause where one channel is bad.
    for index in np.flatnonzero(spans.concerns(rows)):
        is_lost = np.isnan(slopes[index])
        runs = np.array([0, container.n_times])
        fill_spans(slopes[index], true_spans(is_lost), slopes, ~is_lost, runs, container.sfreq)
    return strongest_first(slopes)
