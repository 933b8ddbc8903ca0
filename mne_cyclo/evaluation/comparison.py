"""Compare several cleaners on one recording. ``docs/evaluation.md`` describes the scores."""

import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._checks import check_number
from .._log import log_level, progress, warn
from .._random import as_generator
from .._threads import threads
from .._typing import Array, Seed, Verbose
from .._version import __version__
from ..bcg.base import Cleaner
from ..containers import wrap_raw
from ..containers.types import Picks
from ..gradient.guard import check_no_gradient, on_gradient_after
from ..gradient.remover import GradientRemover
from ..metrics.bootstrap import Estimate
from ..metrics.conditions import EventsLike, condition_times, pooled_times
from ..metrics.evoked import P100_WINDOW
from ..metrics.picked_eeg import PickedEEG
from ..metrics.probing import Probe, ProbeResult, ScannerProbe
from ..metrics.refitting import CleanerLike, RefittingCleaner
from ..metrics.response import ResponsePeak
from ..metrics.scanner_steps import run_scanner_steps
from ..pipeline import ScannerCleaner
from ..pipeline.methods import COMPARED_BY_DEFAULT, METHODS, make_cleaner, method_name
from ..rhythm.beats import Beats, BeatsLike
from ..rhythm.sources import beat_source_rows, get_beats
from ..viz.shared_docs import shared_docs
from ..viz.tradeoff import plot_tradeoff
from .cautions import phase_cautions, score_cautions
from .gradient import add_scans, gradient_paragraph, locked_event_notes
from .labels import kind_of, label_methods, numbered
from .scores import Scorer, preservation_scores
from .sections import METHODS_TITLE, add_eeg_figures, add_scores
from .stimuli import event_cautions
from .table import UNCLEANED, format_table, make_table, scores_in
from .text import (
    HEARTBEAT_EVOKED_NOTE,
    comparison_paragraph,
    methods_paragraph,
    summary,
)
from .writer import ReportWriter

_Method: TypeAlias = str | CleanerLike
_Methods: TypeAlias = _Method | Sequence[_Method] | Mapping[str, _Method]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of :func:`compare`. Printing it shows the table of scores.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for the uncleaned data and one for each method. Each score has a column. The ends of
        its 95% confidence interval are in the columns with the suffixes ``_low`` and ``_high``.
    raw : mne.io.Raw
        The recording before its pulse artifact was removed, after any gradient removal and
        resampling.
    cleaned : dict of mne.io.Raw
        The output of each method, by name.
    methods : dict
        The methods, by name.
    beats : Beats
        The beats with which all methods were scored.
    events : ndarray | None
        The times of the stimuli, in seconds from the first sample.
    ch_names : list of str
        The channels that were scored.
    notes : list of str
        The warnings of the methods, and the errors of any that failed.
    paragraphs : list of str
        A description of the comparison and of each cleaner, for the methods section of a paper.
    version : str
        The version of mne-cyclo.
    gradient : GradientRemover | None
        The fitted remover, if a gradient artifact was removed first.
    response_window : tuple of float
        The interval in which the peak of the evoked response was sought, in seconds.
    response_polarity : str
        The sign of the peak that was scored, ``"positive"`` or ``"negative"``.
    response_channel : str | None
        The channel at which it was scored, or None without events.
    probed : dict of ProbeResult | None
        What each method kept of the test signal, by band and by cardiac phase.
    """

    table: pd.DataFrame
    raw: mne.io.BaseRaw
    cleaned: dict[str, mne.io.BaseRaw]
    methods: dict[str, CleanerLike]
    beats: Beats
    events: Array | None
    ch_names: list[str]
    notes: list[str]
    paragraphs: list[str]
    version: str = __version__
    gradient: GradientRemover | None = None
    response_window: tuple[float, float] = P100_WINDOW
    response_polarity: str = "positive"
    response_channel: str | None = None
    probed: dict[str, ProbeResult] | None = None

    @property
    def _peak(self) -> ResponsePeak:
        return ResponsePeak(self.response_window, self.response_polarity)

    def _cautions(self) -> list[str]:
        """Return what a report on each method alone would say of its scores."""
        cautions = []
        for name, result in (self.probed or {}).items():
            scores = scores_in(self.table, name)
            found = [*score_cautions(scores), *phase_cautions(result.gain_by_phase)]
            cautions += [f"{name}: {caution}" for caution in found]
        return cautions

    def __repr__(self) -> str:
        table = format_table(self.table, intervals=False, peak=self._peak).to_string()
        return "\n".join([table, *locked_event_notes(self.gradient)])

    def plot(self, *, axes: Sequence[Axes] | Array | None = None, show: bool = True) -> Figure:
        """Plot each method's removed power and SNR gain against the response that it preserves.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Two axes to draw in. None creates a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_tradeoff(self.table, axes=axes, show=show)

    def report(self, *, title: str = "Pulse-artifact cleaners compared") -> "mne.Report":
        """Make a self-contained HTML report with the table and the figures.

        Parameters
        ----------
        title : str
            The title of the report.

        Returns
        -------
        mne.Report
            The report. Write it to a file with its ``save`` method.
        """
        before = PickedEEG(self.raw, picks=self.ch_names)
        writer = ReportWriter(title)
        introduction = (
            f"{len(self.cleaned)} methods were applied to {len(before.ch_names)} channels and "
            f"{before.recording.duration:.0f} s of data. Read suppression together with "
            "preservation: an output of zeros would suppress the most."
        )
        remover = self.gradient
        scans = [] if remover is None else remover.summary()
        marker = [] if remover is None else before.container.event_names(remover.marker_ or "")
        given = {} if self.events is None else {"": self.events}
        locked = locked_event_notes(remover) or locked_event_notes(remover, self.events)
        with log_level("error"), plt.ioff():
            writer.add_paragraphs(
                "Summary",
                [*scans, introduction, *summary(self.beats, {}), HEARTBEAT_EVOKED_NOTE],
                warnings=[
                    *event_cautions(before.container, self.beats, given, marker),
                    *self.notes,
                    *self._cautions(),
                ],
            )
            add_scores(writer, self.table, self._peak, remover is not None, locked)
            if remover is not None:
                add_scans(writer, remover)
            writer.add_figure(
                "Trade-off", self.plot(show=False), "The best methods lie at the top, near 100%."
            )
            after = {name: before.with_data(raw) for name, raw in self.cleaned.items()}
            add_eeg_figures(writer, before, after, self.beats, given, self._peak, self.probed)
            writer.add_paragraphs(METHODS_TITLE, self.paragraphs)
        return writer.report


@shared_docs
def compare(
    raw: mne.io.BaseRaw,
    methods: _Methods = COMPARED_BY_DEFAULT,
    events: EventsLike | None = None,
    *,
    reference: mne.Evoked | None = None,
    response_window: tuple[float, float] = P100_WINDOW,
    response_polarity: str = "auto",
    beats: BeatsLike = "auto",
    picks: Picks = None,
    n_resamples: int = 500,
    random_state: Seed = 0,
    on_gradient: str | None = None,
    marker: str | ArrayLike | None = None,
    resample: float | None = None,
    gradient: GradientRemover | str | bool | None = None,
    verbose: Verbose = None,
) -> Comparison:
    """Run several cleaners on a recording, and score what each suppresses and preserves.

    Each method runs three times: once on the recording, and twice with a known test signal, as in
    :func:`mne_cyclo.metrics.probe`. A method that fails gives a warning and has no row in the
    table. The INPS and the scores of the evoked response follow :footcite:t:`Ghaderi2010`.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, with the gradient artifact removed unless ``marker``, ``resample`` or
        ``gradient`` is given. All methods then start from the same removal of it.
    methods : list | dict
        Each is one of ``"auto"`` (:class:`BCGRemover`), ``"aas"``, ``"obs"``, ``"cse"``,
        ``"sobi"``, ``"infomax"`` and ``"fastica"``; any transformer; or a function from a Raw to
        the cleaned Raw or its data. Each receives a copy of the Raw. The keys of a dict name them.
        Otherwise two of one kind are named by the settings in which they differ.
    events : str | ndarray | None
        Stimuli whose evoked response is also scored: an annotation's description, an MNE events
        array, or times in seconds from the first sample. A list of descriptions is pooled.
    reference : mne.Evoked | None
        The same response recorded outside the scanner, with which each result is correlated.
    %(response_peak)s
    beats : str | Beats | array-like
        The beats, in any form that the cleaners accept. They are used for scoring, and by the
        methods that are given as strings.
    picks : str | list | slice | None
        The channels, as in MNE. None selects the good EEG channels.
    n_resamples : int
        The number of bootstrap resamples :footcite:p:`Efron1979` of trials or 4 s segments for the
        confidence intervals.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the test signal and of the resampling.
    on_gradient : "raise" | "warn" | "ignore" | None
        What to do if the scanner's gradient artifact remains in the data. None warns if one
        was looked for here, and otherwise raises an error.
    marker : str | array-like | None
        For a Raw that still has the gradient artifact: its volume markers, as in
        :func:`clean_recording`, or ``"auto"``. The artifact is then removed first, and
        the test signal passes through that step too.
    resample : float | None
        The sampling rate in Hz to which a Raw is reduced before its pulse artifact is removed.
    gradient : bool | "auto" | "aas" | GradientRemover | None
        How to remove the gradient artifact, as in :func:`clean_recording`. None removes
        it if ``marker`` or ``resample`` is given.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    Comparison
        The table of scores and the cleaned recordings, with methods to plot and report them.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import compare
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> raw = simulate_scanner_eeg(duration=30, n_channels=4, random_state=0).raw
    >>> table = compare(raw, ["aas", "obs"], verbose=False).table
    >>> table["response_kept"].drop("uncleaned").idxmax()
    'AAS'
    """
    check_number("n_resamples", n_resamples, 0, whole=True)
    peak = ResponsePeak.from_arguments(response_window, response_polarity)
    if reference is not None and (events is None or not isinstance(reference, mne.Evoked)):
        raise ValueError("reference must be an Evoked, and needs events to be compared with.")
    wrap_raw(raw, "Comparing")
    named_methods = _name_methods(methods, beats=beats, picks=picks, on_gradient="ignore")
    source_sfreq = raw.info["sfreq"]
    with log_level(verbose):
        steps = run_scanner_steps(raw, marker, resample, gradient)
    remover = None
    if steps is not None:
        raw = steps.with_pulse
        remover = steps.remover
    on_gradient = on_gradient_after(steps.survey if steps else None, on_gradient, "raise")
    container = wrap_raw(raw, "Comparing")
    eeg_rows = container.eeg_rows(picks, beat_source_rows(container, beats))
    before = PickedEEG(container, picks=eeg_rows if len(eeg_rows) else picks)
    cleaners = {name: RefittingCleaner(method, before) for name, method in named_methods.items()}
    times = None if events is None else pooled_times(condition_times(container, events))
    rng = as_generator(random_state)

    with log_level(verbose), progress(len(cleaners), "Comparing") as bar:
        with threads():
            check_no_gradient(before.recording, on_gradient)
            found_beats = get_beats(container, before.rows, beats)
        scorer = Scorer(before, found_beats, n_resamples, seed=int(rng.integers(2**32)))
        if times is not None:  # Reject bad events or a bad reference before the slow part.
            _, lags = peak.trials(before.select(slice(1)), times)
            if reference is not None:
                scorer.align_reference(reference, lags, peak)

        if steps is None or steps.is_identity:
            probe = Probe(before, None, rng, found_beats)
        else:
            probe = ScannerProbe(steps, before, None, rng, found_beats)
        rows = {UNCLEANED: preservation_scores(probe.measure(lambda inst: inst, n_resamples))}
        runs = {}
        notes = [] if remover is None else list(remover.warnings_)
        for name, cleaner in cleaners.items():
            try:
                runs[name] = _run_method(cleaner, probe, n_resamples)
            except Exception as error:  # One failure must not discard the other methods' results.
                messages = [f"{name} failed: {error}"]
            else:
                rows[name] = preservation_scores(runs[name].probed)
                rows[name]["seconds"] = Estimate(runs[name].seconds)
                messages = [f"{name}: {message}" for message in runs[name].warnings]
            notes += messages
            for message in messages:
                warn(message)
            bar.update()
        if not runs:
            raise ValueError(f"No method could clean the recording. {' '.join(notes)}")

        versions = {UNCLEANED: before} | {name: run.eeg for name, run in runs.items()}
        for name, eeg in versions.items():
            rows[name] |= scorer.suppression(eeg)
        ch_name = None
        if times is not None:
            trials = {name: peak.trials(eeg, times)[0] for name, eeg in versions.items()}
            channel, peak = peak.locate([peak.clarity(trials[name], lags) for name in runs])
            ch_name = before.ch_names[channel]
            for name in versions:
                rows[name] |= scorer.evoked_response(trials[name], lags, channel, peak, reference)

    descriptions = [run.paragraph for run in runs.values() if run.paragraph is not None]
    paragraphs = [comparison_paragraph(n_resamples, None if times is None else peak), *descriptions]
    earlier_steps = gradient_paragraph(remover, source_sfreq, container.sfreq)
    if earlier_steps:
        paragraphs.insert(1, f"{earlier_steps} The test signal was added before these steps.")
    return Comparison(
        table=make_table(rows),
        raw=raw,
        cleaned={name: run.raw for name, run in runs.items()},
        methods=named_methods,
        beats=found_beats,
        events=times,
        ch_names=before.ch_names,
        notes=notes,
        paragraphs=paragraphs,
        gradient=remover,
        response_window=peak.window,
        response_polarity=peak.polarity,
        response_channel=ch_name,
        probed={name: run.probed for name, run in runs.items()},
    )


@dataclass(frozen=True)
class _MethodRun:
    """One method's output, what it preserves, its run time, and its distinct warnings."""

    raw: mne.io.BaseRaw
    eeg: PickedEEG
    probed: ProbeResult
    seconds: float
    warnings: list[str]
    paragraph: str | None


def _run_method(cleaner: RefittingCleaner, probe: Probe, n_resamples: int) -> _MethodRun:
    """Clean a copy of the recording, then measure what the method preserves."""
    copy = cleaner.eeg.container.new_copy().result()
    with warnings.catch_warnings(record=True) as caught, log_level("warning"):
        warnings.simplefilter("always")
        start = time.perf_counter()
        cleaned = cleaner(copy)
        seconds = time.perf_counter() - start
        del copy  # It is as large as the recording.
        # Take these now, since probing fits the cleaner again to modified data.
        messages = list(dict.fromkeys(str(warning.message) for warning in caught))
        fitted = cleaner.fitted
        eeg = cleaner.eeg.with_data(cleaned)
        probed = probe.measure(cleaner, n_resamples)
    info = cleaner.eeg.container.info
    paragraph = methods_paragraph(fitted, info) if isinstance(fitted, Cleaner) else None
    return _MethodRun(cleaned, eeg, probed, seconds, messages, paragraph)


def _name_methods(methods: _Methods, **options: Any) -> dict[str, CleanerLike]:
    """Return the methods by unique names. Strings become cleaners with the given options."""
    given: list[_Method]
    if isinstance(methods, Mapping):
        given = list(methods.values())
    else:
        given = list(methods) if isinstance(methods, list | tuple) else [methods]
    if not given:
        raise ValueError("There is no method to compare. Name at least one.")
    if any(isinstance(method, ScannerCleaner) for method in given):
        raise TypeError(
            "All methods start from one gradient removal, so a ScannerCleaner cannot be among "
            "them. Give its pulse cleaner, or measure each whole one with metrics.probe."
        )
    kinds = [METHODS[method_name(m)].label if isinstance(m, str) else kind_of(m) for m in given]
    cleaners = [make_cleaner(m, **options) if isinstance(m, str) else m for m in given]
    if isinstance(methods, Mapping):
        return dict(zip(numbered(list(map(str, methods))), cleaners, strict=True))
    return dict(zip(numbered(label_methods(kinds, cleaners)), cleaners, strict=True))
