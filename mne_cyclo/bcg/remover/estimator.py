"""``BCGRemover``, this package's own method, which docs/methods/bcg-remover.md describes."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from joblib import cpu_count

from ..._checks import check_number, is_auto
from ..._log import logger
from ..._state import NUMBER, ArrayOf, ListOf, State, Value
from ..._threads import both, loop_threads
from ..._typing import Array, Verbose
from ...containers import Container
from ...containers.base import join_names
from ...containers.types import Picks
from ...rhythm.beats import BeatsLike
from ..annotated import Annotated, check_names, read_annotated
from ..base import CLEANER_ENTRIES, Cleaner
from ..inputs import ArtifactEstimate, CleanerInput
from ..placement import SIGNATURE, learn_signature, peak_delay
from ..self_check import describe_spans
from ..shared_docs import shared_docs
from .bands import band_centres
from .bias_correction import EEG_BAND_WIDTH, share_in_eeg_bands
from .changes import describe_changes
from .events import Events, describe_lost_responses, sort_events
from .removal import estimate_artifact
from .state import MODEL, Model
from .stretches import Division, divide
from .whole_band import WholeBand, add_whole_band, read_whole_band

#: The threads that ``n_jobs=None`` stands for. benchmarks/threads.py times the second.
_DEFAULT_THREADS = 2


@shared_docs
class BCGRemover(Cleaner):
    """Remove the pulse artifact and the heart's field. This is the recommended cleaner.

    The EEG is assumed to be independent of cardiac phase, whereas the artifact's mean and variance
    both depend on it. The method is this package's own, and has six stages:

    1. A template, as in :footcite:t:`AllenEtAl1998`, but fitted by least squares so that
       successive artifacts may overlap.
    2. Regression on motion sensors :footcite:p:`MastertonEtAl2007`, if ``references`` are named.
    3. Each beat's deviation from the template, by sparse Bayesian regression
       :footcite:p:`MacKay1992,Tipping2001`.
    4. A spatial Wiener filter whose gain depends on the cardiac phase.
    5. A bias correction, which adds back the EEG that the other stages are expected to remove, so
       that it has the same gain at every phase of the heart.
    6. The mean beat at the recording's own rate, as far as it stands above chance. This takes the
       QRS complex, also out of EEG, MEG and EMG from outside a scanner.

    Large activity such as a seizure has no say in any of them. Where the artifact changes, as when
    the head turns, each position gets a model of its own. Stretches without a pulse are left alone.

    The data lose no rank. If nothing repeats with the beats more than by chance, nothing is
    removed. Like every cleaner that is locked to the beats, it also removes heartbeat-evoked
    potentials. :doc:`/methods/bcg-remover` gives the equations and limits.

    ``fit`` learns the EEG's cross-spectrum, the ways in which the artifact varies, and the
    filters. ``transform`` estimates the beats, the template, each beat's deviation and the
    responses from the data that it is given, and relies on the fitted template if those have few
    beats. If the artifact there is unlike any that was fitted, it learns new filters for it, and
    warns.

    Parameters
    ----------
    %(beats)s
    references : list of str | None
        Channels that record head motion and no EEG, such as carbon-wire loops or motion sensors.
        What they explain is regressed out of the EEG. They are not changed themselves.
    events : "auto" | list of str | None
        The annotations or trigger codes whose responses are fitted beside the artifact, so that
        they stay although their timing follows the heart. ``"auto"`` takes all that prefer some
        phase of the cardiac cycle, except the markers of the scanner and of the beats themselves.
        It also returns to the mean response of all other events what the filters took of it. In
        Epochs, their own events count too. A warning says if a response cannot be told from the
        artifact.
    protect : list of str | None
        Annotations, such as ``["spike", "seizure"]``, whose spans stay out of every estimate, with
        0.2 s before and 0.5 s after them. What the other data predict is still subtracted there.
    preserve : float
        The least share of the EEG's amplitude that every band of 4 Hz is to keep, from 0 to 1. Most
        keep about two points more. Lower values leave less artifact, and 0 gives the least
        squared error. If a band is expected to fall short, a warning gives the figure.
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact of the head's longest position, in the unit of the data. It is that of
        stage 1, and empty if only stage 6 found anything.
    times_ : ndarray, shape (n_lags,)
        Its times, in seconds from its peak.
    delay_ : float
        Seconds from the fitted beats to that peak.
    kept_ : ndarray, shape (n_freqs,)
        The share of the EEG's amplitude that is expected to be kept at each frequency.
    freqs_ : ndarray, shape (n_freqs,)
        Those frequencies, in Hz.
    changes_ : ndarray, shape (n_changes,)
        The times, in seconds, at which the artifact changed so much that a new model began. A slow
        change appears as several steps.
    change_sizes_ : ndarray, shape (n_changes,)
        The RMS difference between the artifacts before and after each, over their own RMS.
    events_kept_ : dict
        For each kind of event that was fitted, the share of its response that is expected to stay.
    %(attributes)s

    References
    ----------
    .. footbibliography::

    Examples
    --------
    The error that is left is less than a tenth of the artifact's power:

    >>> from mne_cyclo import BCGRemover
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=60, n_channels=16, random_state=0)
    >>> cleaned = BCGRemover(verbose=False).fit_transform(sim.raw)
    >>> artifact = sim.raw.get_data() - sim.truth.get_data()
    >>> error = cleaned.get_data() - sim.truth.get_data()
    >>> bool(error.var() < 0.1 * artifact.var())
    True
    """

    STATE = State(
        5,
        **CLEANER_ENTRIES,
        template=ArrayOf("n_channels", "n_lags"),
        times=ArrayOf("n_lags"),
        delay=NUMBER,
        kept=ArrayOf("n_bands"),
        freqs=ArrayOf("n_bands"),
        signature=SIGNATURE,
        models=ListOf(MODEL).kept_in("_models"),
        changes=ArrayOf("n_changes"),
        change_sizes=ArrayOf("n_changes"),
        events_kept=Value(dict),
    )
    _tests_beats = True
    _cure = "Check the beats there, or mark it as bad."

    def __init__(
        self,
        *,
        beats: BeatsLike = "auto",
        references: Sequence[str] | None = None,
        events: str | Sequence[str] | None = "auto",
        protect: Sequence[str] | None = None,
        preserve: float = 0.95,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.beats = beats
        self.references = references
        self.events = events
        self.protect = protect
        self.preserve = preserve
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("preserve", self.preserve, 0, 1)
        check_names("events", self.events)
        check_names("protect", self.protect)

    def _annotations(self, container: Container) -> Annotated:
        return read_annotated(container, self.events, self.protect)

    def _threads(self) -> AbstractContextManager[None]:
        return loop_threads(
            min(_DEFAULT_THREADS, cpu_count()) if self.n_jobs is None else self.n_jobs
        )

    def _reference_rows(self, container: Container) -> Array:
        rows = container.rows([] if self.references is None else self.references)
        if bad := {container.ch_names[row] for row in rows} & set(container.info["bads"]):
            raise ValueError(
                f"The reference {min(bad)} is marked as bad. Leave it out of references."
            )
        return rows

    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        timeline = data.signals.timeline
        self.freqs_ = band_centres(timeline.sfreq)
        self._signature = learn_signature(data)
        self.delay_ = np.nan if self._signature is None else peak_delay(data, self._signature)
        events = self._events(data)
        division, whole_band = _divide_and_read(
            data, None if self._signature is None else self.delay_, events
        )
        changes = [] if division is None else division.changes
        self.changes_ = timeline.to_times(np.array([change.sample for change in changes]))[0]
        self.change_sizes_ = np.array([change.size for change in changes], float)
        self.settings_["events"] = list(events.following)
        if division is None or not division.stretches:
            self._models: list[Model] = []
            self.events_kept_: dict[str, float] = {}
            self.template_ = np.zeros((len(self.ch_names_), 0))
            self.times_ = np.empty(0)
            self.kept_ = np.ones(len(self.freqs_))
            return _field_alone(data, whole_band)
        if changes:
            logger.info(describe_changes(self.changes_, self.change_sizes_))

        removal = estimate_artifact(data, division, events, [], self.preserve)
        self._models = removal.models
        self.events_kept_ = removal.events_kept
        durations = [stretch.mask.good.sum() for stretch in division.stretches]
        longest = self._models[np.argmax(durations)]
        self.template_ = longest.template.waveform[: len(self.ch_names_)] * self._scale
        self.times_ = np.arange(*longest.lags) / timeline.sfreq
        self.kept_ = np.average([model.kept for model in self._models], axis=0, weights=durations)
        doubts = [*self._preservation_doubts(), *describe_lost_responses(removal.events_kept)]
        estimate = ArtifactEstimate(removal.artifact, division.peaks, doubts)
        return add_whole_band(data, estimate, whole_band)

    def _estimate(self, data: CleanerInput) -> ArtifactEstimate | None:
        events = self._events(data)
        delay = None
        if self._models and self._signature is not None and len(data.beat_samples):
            delay = peak_delay(data, self._signature)
        division, whole_band = _divide_and_read(data, delay, events)
        if division is None or not division.stretches:
            return _field_alone(data, whole_band)
        removal = estimate_artifact(data, division, events, self._models, self.preserve)
        doubts = describe_lost_responses(removal.events_kept)
        if removal.refitted_spans:
            spans = describe_spans(data.to_seconds(removal.refitted_spans))
            doubts.append(
                f"The fit does not suit the data {spans}: the artifact there differs from any that "
                "was fitted, as if the head had turned or the person were another. The filters "
                "were learned anew from those data."
            )
        estimate = ArtifactEstimate(removal.artifact, division.peaks, doubts)
        return add_whole_band(data, estimate, whole_band)

    def _events(self, data: CleanerInput) -> Events:
        sfreq = data.signals.timeline.sfreq
        events = sort_events(data.events, data.beat_samples, sfreq, not is_auto(self.events))
        if names := join_names(map(repr, events.following)):
            logger.info(f"Fitting the responses to {names} beside the artifact.")
        return events

    def _preservation_doubts(self) -> list[str]:
        """Log the least share that a band is expected to keep, and warn if it is too low."""
        kept = share_in_eeg_bands(self.kept_)
        low = max(0, round(self.freqs_[np.argmin(kept)] - EEG_BAND_WIDTH / 2))
        logger.info(
            f"Every band of {EEG_BAND_WIDTH:g} Hz is expected to keep {kept.min():.0%} of "
            "the EEG or more."
        )
        if kept.min() >= self.preserve:
            return []
        return [
            f"From {low:g} to {low + EEG_BAND_WIDTH:g} Hz the EEG may keep only {kept.min():.1%} "
            f"of its amplitude, which is less than the {self.preserve:.1%} that was asked for. The "
            "artifact is too strong or too long there to be removed with less loss. Raise "
            "preserve= (--preserve) to keep more."
        ]


def _divide_and_read(
    data: CleanerInput, delay: float | None, events: Events
) -> tuple[Division | None, WholeBand | None]:
    """Divide a recording if its artifact has a delay, and meanwhile read its whole band."""
    return both(
        lambda: None if delay is None else divide(data, delay),
        lambda: read_whole_band(data, events.following),
    )


def _field_alone(data: CleanerInput, whole_band: WholeBand | None) -> ArtifactEstimate | None:
    """Return the heart's field at beats with no pulse artifact, unless they are not the heart's."""
    return None if data.other_pulse else add_whole_band(data, None, whole_band)
