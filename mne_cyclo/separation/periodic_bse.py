"""Blind source extraction (BSE) of quasi-periodic sources (Tsalaile 2008, chapter 4).

The steps are in ``warping`` (resampling by phase), ``sequential`` (the published iteration) and
``likelihood`` (this package's refinement). For several hearts, ``hearts`` finds the beats, and
takes the other hearts out of each source.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number, check_option, is_auto
from .._log import log_level, warn
from .._physiology import MIN_PERIOD
from .._state import NUMBER, TEXT, ArrayOf, ListOf, Optional, Record, State, Value
from .._threads import threads
from .._typing import Array, Verbose
from ..containers.recording import Recording
from ..containers.timeline import Timeline
from ..containers.types import Picks
from ..rhythm.beats import Beats
from .base import (
    EXTRACTOR_ENTRIES,
    Extractor,
    SourceBeats,
    Unmixing,
    WhitenedData,
    deflation_basis,
    shared_docs,
)
from .hearts.naming import UNKNOWN
from .hearts.subtraction import QRSTemplates, find_fitted_hearts, heart_images, learn_subtraction
from .likelihood import refine_filter
from .periods import envelope_period, strongest_period
from .rhythms import (
    MIN_BEATS,
    Rhythms,
    as_positive_numbers,
    regular_beats,
    resolve_rhythms,
)
from .sequential import cycle_covariances, extract_source
from .warping import split_into_trains, warp_cycles


@shared_docs
class PeriodicBSE(Extractor):
    """Extract quasi-periodic sources one at a time, by blind source extraction (BSE).

    Each sample is paired with the same phase of later cycles. The filter that approximately
    diagonalises the covariances of those pairs extracts one source. That source is then deflated,
    and the next is sought in the remainder. The method is that of :footcite:t:`TsalaileEtAl2008`
    for a fixed period, and of :footcite:t:`TsalaileEtAl2009` for a time-varying one. Chapter 4 of
    :footcite:t:`Tsalaile2008` describes both.

    In a few leads, no spatial filter frees a foetus of its mother. The repeating waveform of each
    heart is then subtracted before the next is sought, and before the filter of any other.

    ``fit`` learns the spatial filters from the rhythm of its data, and the QRS complex of each
    heart that must be subtracted. ``transform`` applies the filters, and needs no beats. If
    ``subtracts_waveforms_``, it first finds the beats and the waveforms of those hearts in the data
    that it is given, which must last 5 s. So does ``remove``, which then subtracts whole waveforms.

    Parameters
    ----------
    period : float | list of float | "auto" | None
        A fixed period in seconds, or one for each source. ``"auto"`` estimates it from the
        autocorrelation. None lets the period vary from beat to beat.
    beats : str | Beats | array-like | list
        The beats, if ``period`` is None. ``"auto"`` uses ``heartbeat`` annotations, or else an ECG
        channel that is not one of the sensors, or else the sensors themselves. Each further source
        gets another heart from the sensors, with a warning if there is none. Hearts that are found
        in the sensors are ordered by period and QRS duration: the mother first. Any ``source`` of
        :func:`find_beats` can be named instead. A :class:`Beats`, or times in seconds, applies to
        all sources, and a list of those has one for each source.
    n_lags : int
        The largest lag of the covariances, in cycles. Fewer are used if the data are too short.
    n_sources : int
        The number of sources to extract.
    refine : bool
        Whether to improve each filter by maximum likelihood, which also uses the spectrum of the
        source and the phases at which it is weak, and to subtract other hearts. False extracts
        the sources as published, and puts the strongest heart first.
    max_iter : int
        The maximum number of iterations of alternating least squares. About five are usual.
    tol : float
        The iterations stop when the filter, scaled to unit length, changes by less than this.
    %(options)s

    Attributes
    ----------
    periods_ : ndarray, shape (n_sources,)
        The median period of each source in seconds, or NaN if no rhythm was found for it.
    source_beats_ : list of Beats
        The beats of each source, which are empty if no rhythm was found for it. The list is empty
        if the period is fixed.
    source_labels_ : list of str
        For each source, ``"maternal"``, ``"foetal"`` or ``"unknown"``. Hearts are named only if
        the search finds one that differs from another as a foetus does from its mother.
    n_rhythms_ : int
        The number of sources that have a rhythm. It is below ``n_sources`` if too few hearts were
        found. The other sources are then further components of the same hearts.
    subtracts_waveforms_ : bool
        Whether each source is its filter's output less the waveforms of the other hearts. If so,
        ``filters_`` alone does not separate them.
    warnings_ : list of str
        The doubts about the result, each of which ``fit`` also gave as a warning.
    costs_ : list of ndarray
        For each source, the cost after each iteration.
    %(attributes)s

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Extract the heart sound from two chest sensors, and check its signal-to-interference ratio.

    >>> from mne_cyclo import PeriodicBSE, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=10, n_sensors=2, random_state=0)
    >>> extractor = PeriodicBSE(beats=chest.beats, sfreq=chest.sfreq).fit(chest.data)
    >>> print(metrics.sir(extractor.filters_, chest.mixing, source=0)[0] > 30)
    True
    >>> extractor.remove(chest.data).shape  # the sensors without the heart sound
    (2, 40000)
    """

    STATE = State(
        4,
        **EXTRACTOR_ENTRIES,
        periods=ArrayOf("n_sources"),
        source_beats=ListOf(Value(Beats)),
        source_labels=ListOf(TEXT, "n_sources"),
        costs=ListOf(ArrayOf(None), "n_sources"),
        warnings=ListOf(TEXT),
        qrs=Optional(
            Record(QRSTemplates, waveforms=ArrayOf(None, "n_channels", None), sfreq=NUMBER)
        ).kept_in("_qrs"),
    )

    def __init__(
        self,
        *,
        period: ArrayLike | str | None = None,
        beats: SourceBeats = "auto",
        n_lags: int = 20,
        n_sources: int = 1,
        refine: bool = True,
        max_iter: int = 500,
        tol: float = 1e-5,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.period = period
        self.beats = beats
        self.n_lags = n_lags
        self.n_sources = n_sources
        self.refine = refine
        self.max_iter = max_iter
        self.tol = tol
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    @property
    def n_rhythms_(self) -> int:
        """The number of sources that have a rhythm."""
        return int(np.isfinite(self.periods_).sum())

    @property
    def subtracts_waveforms_(self) -> bool:
        """Whether the waveforms of the other hearts are subtracted before each filter."""
        return self._qrs is not None

    def _check_settings(self) -> None:
        check_number("n_lags", self.n_lags, 1, whole=True)
        check_number("n_sources", self.n_sources, 1, whole=True)
        check_option("refine", self.refine, (True, False))
        check_number("max_iter", self.max_iter, 1, whole=True)
        check_number("tol", self.tol, 0)

    def _unmix(self, whitened: WhitenedData, beats: SourceBeats | None) -> Unmixing:
        whitened.check_n_sources(self.n_sources)
        timeline = whitened.timeline
        is_fixed = self.period is not None
        if is_fixed and not is_auto(beats):
            raise ValueError("Give a period or beats, not both: a period is fixed, and beats vary.")
        rhythms = Rhythms([], [UNKNOWN] * self.n_sources, n_missing=0, warnings=[])
        if not is_fixed:
            rhythms = resolve_rhythms(whitened, beats, self.n_sources, adult_first=self.refine)
        filters: list[Array] = []
        periods = []  # in samples
        self.costs_ = []
        self.source_labels_ = rhythms.labels
        self.warnings_ = list(rhythms.warnings)
        n_found = self.n_sources - rhythms.n_missing
        if rhythms.n_missing:
            self.warnings_.append(_too_few_hearts_message(n_found, self.n_sources))
        for index in range(self.n_sources):
            basis = deflation_basis(filters, len(whitened.z))
            z = basis.T @ whitened.z if filters else whitened.z
            if is_fixed:
                beat_samples = regular_beats(timeline, self._fixed_period(z, timeline, index))
            else:
                beat_samples = timeline.to_samples(rhythms.beats[index].times)
            trains = _usable_trains(beat_samples, timeline)
            period = np.median(np.concatenate([np.diff(train) for train in trains]))
            warped_trains = [warp_cycles(z, train, int(np.ceil(period))) for train in trains]
            covs = cycle_covariances(warped_trains, self.n_lags)
            q, costs, converged = extract_source(covs, is_fixed, self.max_iter, self.tol)
            if self.refine:
                q = refine_filter(warped_trains, q)
            elif not converged:
                self.warnings_.append(
                    f"Source {index} did not converge. Raise max_iter, now {self.max_iter}."
                )
            filters.append(basis @ q)
            periods.append(period)
            self.costs_.append(costs)
        self.periods_ = np.array(periods) / timeline.sfreq
        self.periods_[n_found:] = np.nan
        no_beats = Beats([], source="sensors", duration=whitened.recording.duration)
        self.source_beats_ = rhythms.beats[:n_found] + [no_beats] * rhythms.n_missing
        if is_auto(self.period):
            self.warnings_ += _pitch_warnings(np.array(filters) @ whitened.z, timeline, periods)
        self.settings_["period"] = self.periods_.tolist() if is_fixed else None
        self.settings_["beats"] = None if is_fixed else rhythms.beats[0].source
        unmixing = Unmixing(np.array(filters), np.array(filters))
        self._qrs = None
        if self.refine and not is_fixed:
            self._qrs, unmixing, doubts = learn_subtraction(whitened, self.source_beats_, unmixing)
            self.warnings_ += doubts
        for message in self.warnings_:
            warn(message)
        return unmixing

    def _sources(self, recording: Recording, x: Array) -> Array:
        sources = super()._sources(recording, x)
        if self._qrs is not None:
            with log_level(self.verbose), threads(self.n_jobs):
                hearts = find_fitted_hearts(recording, self._qrs)
                for index in range(len(hearts.trains)):
                    others = np.delete(np.arange(len(hearts.trains)), index)
                    sources[index] -= self.filters_[index] @ heart_images(hearts, others, x.shape)
        return sources

    def _images(self, recording: Recording, x: Array, chosen: Array) -> Array:
        if self._qrs is None:
            return super()._images(recording, x, chosen)
        with log_level(self.verbose), threads(self.n_jobs):
            hearts = find_fitted_hearts(recording, self._qrs)
        n_hearts = len(hearts.trains)
        residual = x - heart_images(hearts, range(n_hearts), x.shape)
        images = heart_images(hearts, chosen[chosen < n_hearts], x.shape)
        return images + super()._images(recording, residual, chosen[chosen >= n_hearts])

    def _fixed_period(self, z: Array, timeline: Timeline, index: int) -> float:
        """Return the period of a source in seconds, as given or from the deflated data ``z``."""
        if is_auto(self.period):
            period = strongest_period(z, timeline.good)[0] / timeline.sfreq
            if np.isnan(period):
                raise ValueError(
                    f"No period was found for source {index}: the autocorrelation has no "
                    "significant peak. Give the period, ask for fewer sources, or use beats if "
                    "the period varies."
                )
            return period
        periods = as_positive_numbers("period", self.period, "seconds")
        if len(periods) not in (1, self.n_sources):
            raise ValueError(f"There are {len(periods)} periods, so set n_sources={len(periods)}.")
        return float(periods[index % len(periods)])


def _too_few_hearts_message(n_found: int, n_sources: int) -> str:
    return (
        f"Only {n_found} of the {n_sources} rhythms that were asked for could be found. The "
        f"sources {list(range(n_found, n_sources))} have no beats: they hold noise or more of the "
        "same heart, and no other heart such as a foetus's. Add leads or give the beats, or lower "
        "n_sources. For several components of one heart, pass its beats."
    )


def _pitch_warnings(sources: Array, timeline: Timeline, periods: list[float]) -> list[str]:
    """Return a warning for each source whose period, in samples, is a slower rhythm's pitch."""
    messages = []
    for index, (source, period) in enumerate(zip(sources, periods, strict=True)):
        rhythm = envelope_period(source, timeline.good, period) / timeline.sfreq
        if period / timeline.sfreq < MIN_PERIOD <= rhythm:
            messages.append(
                f"The period of source {index}, {period / timeline.sfreq:.3g} s, is the pitch of a "
                f"sound that recurs about every {rhythm:.2g} s. For that rhythm, set period=None."
            )
    return messages


def _usable_trains(beat_samples: Array, timeline: Timeline) -> list[Array]:
    """Return the unbroken trains of beats. Raise an error if even the longest is too short."""
    trains = split_into_trains(beat_samples, timeline.spans)
    longest = max(map(len, trains), default=min(len(beat_samples), 1))
    if longest < MIN_BEATS:
        raise ValueError(
            f"There are too few beats: at least {MIN_BEATS} in a row are needed, in unbroken "
            f"data, and there are {longest}."
        )
    return trains
