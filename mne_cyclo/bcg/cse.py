"""Cyclostationary source extraction (CSE) of the pulse artifact, after Ghaderi (2010).

``extract_components`` is algorithm 4 of section 5.4.2. Section 6.3 applies it to the pulse
artifact. The differences from the published method are listed in
docs/methods/published-cleaners.md.
"""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from .._checks import check_number, check_option
from .._state import NUMBER, Optional, State
from .._typing import Array, Verbose
from ..containers.recording import Recording
from ..containers.types import Picks
from ..dsp.filtering import raised_cosine
from ..dsp.masks import split_good_samples
from ..linalg.cyclic import cyclic_correlations, diagonalise_cyclic, phase_moments
from ..linalg.whitening import covariance, whitener
from ..rhythm.beats import BeatsLike
from .components import MEAN_CYCLE_WEIGHT, RankedComponents, rank_components
from .inputs import ArtifactEstimate, CleanerInput
from .shared_docs import shared_docs
from .spatial import SPATIAL_ENTRIES, SpatialCleaner, TrainingData, training_data

#: The joint diagonalisation is limited to the strongest directions, since its cost grows with the
#: cube of their number. It takes at least this many, and at least this many more than are to be
#: removed. Both are chosen by judgement.
_MIN_CANDIDATES = 20
_N_SPARE_CANDIDATES = 8
#: The cross-fade between segments reaches this many seconds to each side of their boundary. Chosen
#: by judgement: the whole fade lasts about one cardiac cycle.
_HALF_FADE = 0.5
#: The automatic duration of a segment, in seconds for each channel, and its lower limit in seconds.
#: A covariance of more channels needs more samples. Both are chosen by judgement.
_SEGMENT_SECONDS_PER_CHANNEL = 4.0
_MIN_AUTO_SEGMENT = 120.0
#: Data up to this many segments long would round to one segment, and get the fitted filters.
_MAX_UNSEGMENTED_LENGTH = 1.5
#: The order of the Butterworth filter of ``output_band``, as the docstring of CSE states it.
_OUTPUT_FILTER_ORDER = 2


def extract_components(
    x: Array, phase: Array, weights: Array, n_harmonics: int, min_components: int, use_mean: bool
) -> RankedComponents:
    """Extract the cyclostationary components of some channels, and rank them.

    The channels are whitened, ``z = W x``. The cyclic correlation matrix of harmonic ``k`` is

        R_k = < z(t) z(t)^T exp(-2 pi i k phase(t)) >,

    and the rotation ``B`` minimises the sum over ``k`` of ``off(B^T R_k B)``, the energy off the
    diagonal. The components are ``B^T z``. Ghaderi (2010) has ``k = 1`` alone.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, with zero mean.
    phase : ndarray, shape (n_samples,)
        The cardiac phase in cycles, from 0 to 1, or NaN where it is not known.
    weights : ndarray, shape (n_samples,)
        The weight of each sample.
    n_harmonics : int
        The number of cyclic correlation matrices.
    min_components : int
        Return at least this many components, if the rank allows.
    use_mean : bool
        Whether the covariance of the mean cycle is diagonalised with them. It is a less noisy
        estimate than they are, so less EEG leaks into the components.

    Returns
    -------
    RankedComponents
        The components, the most cyclostationary first.
    """
    # Steps 1 and 2: whitening.
    whiten, colour = whitener(covariance(x, weights))
    z = whiten.astype(np.float32) @ x
    # Step 3: the cyclic correlation matrices at lag 0.
    means, moments = phase_moments(z, phase, weights)
    cyclic = cyclic_correlations(moments, n_harmonics)
    mean_cycle_cov = MEAN_CYCLE_WEIGHT * means.T @ means / len(means) if use_mean else None
    # Step 4: diagonalisation by Jacobi rotations.
    n_candidates = max(_MIN_CANDIDATES, min_components + _N_SPARE_CANDIDATES)
    rotation = diagonalise_cyclic(cyclic, n_candidates, mean_cycle_cov)
    # Step 5, with the ranking of section 6.3.3.
    return rank_components(rotation, whiten, colour, means, moments, use_mean)


def crossfade_segments(
    x: Array,
    sfreq: float,
    slices: list[slice],
    components: list[RankedComponents],
    n_components: int,
) -> Array:
    """Back-project each segment's first components, and cross-fade at the segments' boundaries."""
    artifact = np.zeros_like(x)
    half_fade = int(np.ceil(_HALF_FADE * sfreq))
    for segment, candidates in zip(slices, components, strict=True):
        start = max(0, segment.start - half_fade)
        stop = min(x.shape[1], segment.stop + half_fade)
        samples = np.arange(start, stop)
        fade_in = raised_cosine(samples - segment.start, -half_fade, half_fade)
        fade_out = 1 - raised_cosine(samples - segment.stop, -half_fade, half_fade)
        fade = (fade_in * fade_out).astype(np.float32)
        # A segment may have a lower rank than the whole recording. One component always remains.
        n_removed = min(n_components, max(0, candidates.rank - 1))
        artifact[:, start:stop] += candidates.back_project(x[:, start:stop], n_removed) * fade
    return artifact


@shared_docs
class CSE(SpatialCleaner):
    """Remove the pulse artifact by cyclostationary source extraction.

    This is the method of :footcite:t:`GhaderiEtAl2010`, described in full in chapters 5 and 6 of
    :footcite:t:`Ghaderi2010`. The data are whitened, and rotated so that their cyclic correlation
    matrices at the heart rate become diagonal :footcite:p:`CardosoSouloumiac1996`. The components
    whose power follows the cardiac cycle most strongly are removed. No ECG is needed.

    The method is purely spatial. It needs many channels, the EEG in each removed component is lost,
    and the rank of the data in the artifact's band falls by the number of removed components.

    ``fit`` learns the number of components, and filters for the whole recording. ``transform``
    applies those filters to Epochs, and to data that are up to 1.5 segments long. In longer data it
    learns new filters for each segment, and cross-fades between segments over 1 s.

    Parameters
    ----------
    n_components : int | "auto"
        The number of components to remove, which must be less than the rank. ``"auto"`` chooses the
        number that removes the most artifact for the least EEG. The EEG in a component is estimated
        from the quietest quarter of its cardiac cycle.
    segment_duration : float | "auto" | None
        The duration of a segment in seconds. ``"auto"`` is 4 s for each channel, and at least
        120 s. None applies the fitted filters to data of any length.
    n_harmonics : int
        The number of multiples of the cycle frequency whose matrices are diagonalised jointly.
    use_mean : bool
        Whether the covariance of the mean cardiac cycle is also diagonalised, and counts in the
        ranking. The published method does not use it, and lets more EEG into the components.
    warp : bool
        Whether the cardiac phase is interpolated between beats, which follows a varying heart rate.
        If False, a constant cycle frequency is estimated for each 10 s, and the beats serve only
        to check that it is the heart's.
    %(beats)s
    %(max_freq)s
    output_band : tuple of float | None
        If given, the cleaned channels are band-pass filtered between these frequencies, in Hz, by a
        second-order Butterworth filter run forwards and backwards. ``get_artifact`` includes what
        the filter removes.
    %(options)s

    Attributes
    ----------
    n_components_ : int
        The number of components that are removed.
    filters_ : ndarray, shape (n_components, n_channels)
        The spatial filters of those components, the most cyclostationary first. Each gives a
        component of unit variance from 1 to 30 Hz.
    patterns_ : ndarray, shape (n_components, n_channels)
        Their topographies, in the unit of the data.
    scores_ : ndarray, shape (n_candidates,)
        The power of each squared component at the cycle frequency and its next two harmonics, plus
        a term for its mean cycle if ``use_mean`` is True. Components that are kept are included, to
        show where the scores level off.
    cycle_freq_ : float
        The cycle frequency in Hz.
    segment_duration_ : float | None
        The duration of a segment in seconds.
    %(attributes)s

    Notes
    -----
    The published method is ``CSE(n_components=4, segment_duration=10, n_harmonics=1,
    use_mean=False, warp=False, max_freq=None, output_band=(0.1, 25))``.

    No artifact is found if the fitted data are flat, or have no beats. With ``warp=False`` or
    ``beats="any-rhythm"``, a clear cycle frequency will do in place of beats. Without an artifact,
    ``n_components_`` is 0, ``filters_`` and ``patterns_`` have the shape ``(0, n_channels)``,
    ``scores_`` is empty, and ``cycle_freq_`` is NaN. If there is a rhythm but no component is
    mostly artifact, ``n_components="auto"`` also gives 0 components, with a warning, but
    ``artifact_found_`` is True.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import CSE
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=12, random_state=0)
    >>> cleaned = CSE(verbose=False).fit_transform(sim.raw)
    >>> error_before = sim.raw.get_data() - sim.truth.get_data()
    >>> error_after = cleaned.get_data() - sim.truth.get_data()
    >>> bool(error_after.std() < 0.5 * error_before.std())
    True
    """

    STATE = State(4, **SPATIAL_ENTRIES, segment_duration=Optional(NUMBER))

    def __init__(
        self,
        *,
        n_components: int | str = "auto",
        segment_duration: float | str | None = "auto",
        n_harmonics: int = 3,
        use_mean: bool = True,
        warp: bool = True,
        beats: BeatsLike = "auto",
        max_freq: float | None = 32.0,
        output_band: tuple[float, float] | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.n_components = n_components
        self.segment_duration = segment_duration
        self.n_harmonics = n_harmonics
        self.use_mean = use_mean
        self.warp = warp
        self.beats = beats
        self.max_freq = max_freq
        self.output_band = output_band
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("n_components", self.n_components, 1, whole=True, also=["auto"])
        check_number("segment_duration", self.segment_duration, 4, also=["auto", None])
        check_number("n_harmonics", self.n_harmonics, 1, 8, whole=True)
        check_option("use_mean", self.use_mean, (True, False))
        check_option("warp", self.warp, (True, False))
        check_number("max_freq", self.max_freq, 20, also=[None])
        if self.output_band is not None:
            if np.shape(self.output_band) != (2,):
                raise ValueError("output_band must be None or (low, high), in Hz.")
            low, high = self.output_band
            check_number("The lower edge of output_band", low, 0.01)
            check_number("The upper edge of output_band", high, 1.1 * low)

    def _needs_beats(self, recording: Recording, fitting: bool) -> bool:
        return self.warp and (fitting or self._is_segmented(recording))

    def _reads_beats(self, recording: Recording) -> bool:
        return self._is_segmented(recording)

    def _is_segmented(self, recording: Recording) -> bool:
        """Return whether each segment of a recording gets filters of its own."""
        duration = getattr(self, "segment_duration_", None)
        if duration is None or recording.epoch_duration is not None:
            return False
        return recording.good_duration > _MAX_UNSEGMENTED_LENGTH * duration

    def _unmix(self, training: TrainingData, min_components: int) -> RankedComponents:
        return extract_components(
            training.x,
            training.phase,
            training.weights,
            self.n_harmonics,
            min_components,
            self.use_mean,
        )

    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        nyquist = self.settings_["sfreq"] / 2
        if self.output_band is not None and self.output_band[1] >= nyquist:
            raise ValueError(f"output_band must end below {nyquist:g} Hz, half of sfreq.")
        duration = self.segment_duration
        if isinstance(duration, str):
            duration = max(_MIN_AUTO_SEGMENT, _SEGMENT_SECONDS_PER_CHANNEL * len(self.ch_names_))
        self.segment_duration_ = duration
        self.settings_["segment_duration"] = duration
        return super()._learn(data)

    def _artifact(self, data: CleanerInput, training: TrainingData | None) -> Array | None:
        if self.segment_duration_ is None or not self._is_segmented(data.eeg.recording):
            return super()._artifact(data, training)
        if training is None:
            training = training_data(data, self.warp)
        if training is None:
            return None
        timeline = data.signals.timeline
        slices = split_good_samples(timeline.good, timeline.sfreq, self.segment_duration_)
        components = [self._unmix(training.crop(segment), self.n_components_) for segment in slices]
        return crossfade_segments(
            data.signals.data, timeline.sfreq, slices, components, self.n_components_
        )

    def _postprocess(self, x: Array, recording: Recording) -> Array:
        if self.output_band is None:
            return x
        sfreq = self.settings_["sfreq"]
        sos = butter(_OUTPUT_FILTER_ORDER, self.output_band, "band", fs=sfreq, output="sos")
        x = x.copy()
        for start, stop in recording.spans():
            x[:, start:stop] = sosfiltfilt(sos, x[:, start:stop], padlen=stop - start - 1)
        return x
