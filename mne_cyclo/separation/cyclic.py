"""Extraction of cyclostationary sources (Ghaderi 2010, chapter 5).

Section 5.4.1 treats distinct cycle frequencies, 5.4.2 a common one, and 5.5 one that varies with
time. The cyclic correlations and their diagonalisation are in ``linalg.cyclic``.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number, is_auto
from .._log import warn
from .._physiology import MISSED_BEAT_RATIO_IN_EXTRACTION
from .._state import TEXT, ArrayOf, ListOf, State, Value
from .._typing import Array, Verbose
from ..containers.types import Picks
from ..linalg.cyclic import diagonalise_cyclic, direct_cyclic_correlations
from ..rhythm.beats import Beats
from ..rhythm.phase import align_phases, fractional_phase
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
from .rhythms import (
    MIN_BEATS,
    as_beat_trains,
    as_positive_numbers,
    check_period,
    is_list_of_trains,
    resolve_rhythms,
)

#: The largest ``n_harmonics`` that is accepted. Chosen by judgement.
_MAX_HARMONICS = 8


@shared_docs
class CyclicExtractor(Extractor):
    """Extract cyclostationary sources, whose power varies periodically.

    This is the method of :footcite:t:`Ghaderi2010`, chapter 5. For each cycle frequency in turn,
    the cyclic correlation matrix of the whitened sensors is diagonalised, and the sources with the
    largest diagonal entries are extracted and deflated. Their waveforms need not repeat. With one
    frequency and several sources, this is the form of :class:`CSE` for signals other than EEG.

    ``fit`` learns the spatial filters, and ``transform`` applies them.

    Parameters
    ----------
    cycle_freqs : float | list of float | "auto"
        The frequencies in Hz at which the power of the sources varies. A carrier of frequency f
        has a cycle frequency of 2 f. ``"auto"`` follows ``beats``, with time warped so that all
        cycles have the same length.
    n_sources : int | list of int
        The number of sources to extract at each cycle frequency.
    beats : str | Beats | array-like | list
        The beats, if ``cycle_freqs`` is ``"auto"``, in any form that :class:`PeriodicBSE` accepts.
        A list has one train of beats for each rhythm. Of the hearts that ``"auto"`` finds in the
        sensors, the strongest comes first.
    n_harmonics : int
        The number of multiples of each frequency that are diagonalised jointly, from 1 to 8.
        Ghaderi (2010) uses 1. More help with brief bursts, provided that no multiple is the cycle
        frequency of another source.
    %(options)s

    Attributes
    ----------
    cycle_freqs_ : ndarray, shape (n_sources,)
        The cycle frequency of each source in Hz.
    scores_ : ndarray, shape (n_sources,)
        The magnitude of each source's cyclic correlation. It is 0 for constant power, and
        approaches 1 for brief bursts.
    source_beats_ : list of Beats
        The beats of each rhythm. The list is empty if the frequencies were given.
    source_labels_ : list of str
        For each source, ``"maternal"``, ``"foetal"`` or ``"unknown"``. Hearts are named only if
        the search finds one that differs from another as a foetus does from its mother.
    warnings_ : list of str
        The doubts about the result, each of which ``fit`` also gave as a warning.
    %(attributes)s

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Extract the heart sound from two chest sensors, and check its signal-to-interference ratio.

    >>> from mne_cyclo import CyclicExtractor, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=10, n_sensors=2, random_state=0)
    >>> extractor = CyclicExtractor(beats=chest.beats, sfreq=chest.sfreq)
    >>> extractor.fit_transform(chest.data).shape
    (1, 40000)
    >>> print(metrics.sir(extractor.filters_, chest.mixing, source=0)[0] > 20)
    True
    """

    STATE = State(
        3,
        **EXTRACTOR_ENTRIES,
        cycle_freqs=ArrayOf("n_sources"),
        scores=ArrayOf("n_sources"),
        source_beats=ListOf(Value(Beats)),
        source_labels=ListOf(TEXT, "n_sources"),
        warnings=ListOf(TEXT),
    )

    def __init__(
        self,
        *,
        cycle_freqs: ArrayLike | str = "auto",
        n_sources: int | Sequence[int] | Array = 1,
        beats: SourceBeats = "auto",
        n_harmonics: int = 1,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.cycle_freqs = cycle_freqs
        self.n_sources = n_sources
        self.beats = beats
        self.n_harmonics = n_harmonics
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        # As objects, the values keep their types for the check.
        counts = np.array(self.n_sources, object)
        for count in counts if counts.ndim == 1 else [self.n_sources]:
            check_number("n_sources", count, 1, whole=True)
        check_number("n_harmonics", self.n_harmonics, 1, _MAX_HARMONICS, whole=True)

    def _unmix(self, whitened: WhitenedData, beats: SourceBeats | None) -> Unmixing:
        rhythms, labels = self._resolve_rhythms(whitened, beats)
        if np.size(self.n_sources) not in (1, len(rhythms)):
            raise ValueError(
                f"n_sources must be one number, or one for each of {len(rhythms)} rhythms."
            )
        counts = np.broadcast_to(self.n_sources, len(rhythms))
        whitened.check_n_sources(int(counts.sum()))
        filters: list[Array] = []
        scores: list[float] = []
        for (_, phase), count in zip(rhythms, counts, strict=True):
            basis = deflation_basis(filters, len(whitened.z))
            good_phase = np.where(whitened.timeline.good, phase, np.nan)
            cyclic = direct_cyclic_correlations(basis.T @ whitened.z, good_phase, self.n_harmonics)
            axes = diagonalise_cyclic(cyclic, len(basis))
            diagonals = np.einsum("ck,hcd,dk->hk", axes, cyclic, axes)
            magnitudes = np.sqrt(np.mean(np.abs(diagonals) ** 2, axis=0))  # RMS over harmonics
            best = np.argsort(-magnitudes)[:count]
            filters.extend((basis @ axes[:, best]).T)
            scores.extend(magnitudes[best])
        freqs = [freq for freq, _ in rhythms]
        self.cycle_freqs_ = np.repeat(freqs, counts)
        self.scores_ = np.array(scores)
        self.source_labels_ = np.repeat(labels, counts).tolist()
        self.settings_["cycle_freqs"] = freqs
        self.settings_["beats"] = self.source_beats_[0].source if self.source_beats_ else None
        for message in self.warnings_:
            warn(message)
        return Unmixing(np.array(filters), np.array(filters))

    def _resolve_rhythms(
        self, whitened: WhitenedData, beats: SourceBeats | None
    ) -> tuple[list[tuple[float, Array]], list[str]]:
        """Return the frequency in Hz and the phase of each rhythm, and their labels.

        This sets ``source_beats_`` and ``warnings_``.
        """
        if is_auto(self.cycle_freqs):
            n_rhythms = np.size(self.n_sources)
            if is_list_of_trains(beats):
                n_rhythms = len(as_beat_trains(beats))
            rhythms = resolve_rhythms(whitened, beats, n_rhythms, adult_first=False)
            self.warnings_ = list(rhythms.warnings)
            if rhythms.n_missing:
                self.warnings_.append(
                    f"Fewer than {n_rhythms} distinct rhythms were found, so some sources share a "
                    "heart. Add leads, or give the beats of each."
                )
            self.source_beats_ = rhythms.beats
            return [_rhythm_from_beats(whitened, train) for train in rhythms.beats], rhythms.labels
        if not is_auto(beats):
            raise ValueError("Give cycle_freqs or beats, not both: beats set the frequency.")
        self.source_beats_ = []
        self.warnings_ = []
        freqs = as_positive_numbers("cycle_freqs", self.cycle_freqs, "Hz")
        for freq in freqs:
            check_period(whitened.timeline, 1 / freq)
        return [(freq, _linear_phase(whitened, freq)) for freq in freqs], [UNKNOWN] * len(freqs)


def _rhythm_from_beats(whitened: WhitenedData, beats: Beats) -> tuple[float, Array]:
    """Return the median frequency of some beats in Hz, and the phase of each sample in cycles."""
    if len(beats) < MIN_BEATS:
        raise ValueError(f"There are too few beats: {len(beats)}, and {MIN_BEATS} are needed.")
    beat_samples = whitened.timeline.to_samples(beats.times)
    period = float(np.median(np.diff(beat_samples)))
    samples = np.arange(whitened.z.shape[1])
    phase = fractional_phase(beat_samples, samples, MISSED_BEAT_RATIO_IN_EXTRACTION * period)[0]
    return whitened.timeline.sfreq / period, phase


def _linear_phase(whitened: WhitenedData, freq: float) -> Array:
    """Return the phase of each sample in cycles, for a constant frequency in Hz.

    The phase at the start of a run or epoch is unknown, so the runs are aligned by their power.
    """
    timeline = whitened.timeline
    runs = [slice(*run) for run in timeline.runs]
    run_phases = [np.arange(run.stop - run.start) * freq / timeline.sfreq for run in runs]
    # The mean power of whitened data is 1 at good samples, and 0 at masked ones.
    centred_powers = [whitened.z[:, run] ** 2 - timeline.good[run] for run in runs]
    phase = np.full(len(timeline.good), np.nan)
    for run, aligned in zip(runs, align_phases(run_phases, centred_powers), strict=True):
        phase[run] = aligned
    return phase
