"""Removal of the pulse artifact by independent component analysis (ICA).

The three algorithms are those with which Ghaderi (2010, section 6.4.2) compares CSE: SOBI
(Belouchrani et al. 1997), Infomax (here the extended one of Lee et al. 1999) and FastICA
(Hyvärinen 1999).
"""

import warnings

import numpy as np
from mne.preprocessing import infomax
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning

from .._checks import check_number, check_option
from .._log import logger
from .._random import as_random_state
from .._state import State
from .._typing import Array, Seed, Verbose
from ..containers.recording import Recording
from ..containers.types import Picks
from ..dsp.subsampling import subsample
from ..linalg.cyclic import phase_moments
from ..linalg.sobi import sobi
from ..linalg.whitening import covariance, whitener
from ..rhythm.beats import BeatsLike
from .components import RankedComponents, rank_components
from .shared_docs import shared_docs
from .spatial import SPATIAL_ENTRIES, SpatialCleaner, TrainingData

ICA_METHODS = ("sobi", "infomax", "fastica")

# The numbers below are chosen by judgement.
#: ICA runs on at most this many principal components, which bounds its cost.
_MAX_RANK = 32
#: Infomax and FastICA see at most this many samples, about 30 for each entry of the largest
#: unmixing matrix.
_MAX_SAMPLES = 30_000
#: They take no weights, so samples are left out unless their weight is above this.
_MIN_WEIGHT = 0.5
#: SOBI uses every lag up to this many seconds.
_SOBI_MAX_LAG = 0.6
#: FastICA's stopping rule, which allows more iterations and a wider tolerance than its default.
_FASTICA_MAX_ITER = 1000
_FASTICA_TOLERANCE = 1e-3


@shared_docs
class ICARemover(SpatialCleaner):
    """Remove the independent components that are locked to the heartbeat.

    This is the baseline with which :footcite:t:`Ghaderi2010` compares :class:`CSE`. The 32
    strongest principal components are unmixed without using the beats. The independent components
    are then ranked and counted as in :class:`CSE`, so the two differ only in how they unmix.

    ``fit`` learns the spatial filters, and ``transform`` applies them.

    Parameters
    ----------
    method : "sobi" | "infomax" | "fastica"
        SOBI :footcite:p:`BelouchraniEtAl1997` with lags up to 0.6 s, MNE's extended Infomax
        :footcite:p:`LeeEtAl1999`, or scikit-learn's FastICA :footcite:p:`Hyvarinen1999`.
    n_components : int | "auto"
        The number of components to remove. ``"auto"`` chooses it as :class:`CSE` does.
    %(beats)s
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of Infomax and FastICA.
    %(options)s

    Attributes
    ----------
    n_components_ : int
        The number of components that are removed.
    filters_ : ndarray, shape (n_components, n_channels)
        The spatial filters of those components, the most cyclostationary first.
    patterns_ : ndarray, shape (n_components, n_channels)
        Their topographies, in the unit of the data.
    scores_ : ndarray, shape (n_candidates,)
        How strongly each component follows the cardiac cycle, as in :class:`CSE`.
    cycle_freq_ : float
        The cycle frequency in Hz.
    %(attributes)s

    Notes
    -----
    No artifact is found if the fitted data are flat, or have neither beats nor a clear cycle
    frequency. Then ``n_components_`` is 0, ``filters_`` and ``patterns_`` have the shape
    ``(0, n_channels)``, ``scores_`` is empty, and ``cycle_freq_`` is NaN. If there is a rhythm but
    no component is mostly artifact, ``n_components="auto"`` also gives 0 components, with a
    warning, but ``artifact_found_`` is True.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import ICARemover
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=12, random_state=0)
    >>> cleaned = ICARemover(method="sobi", verbose=False).fit_transform(sim.raw)
    >>> error_before = sim.raw.get_data() - sim.truth.get_data()
    >>> error_after = cleaned.get_data() - sim.truth.get_data()
    >>> bool(error_after.std() < 0.5 * error_before.std())
    True
    """

    STATE = State(4, **SPATIAL_ENTRIES)

    def __init__(
        self,
        *,
        method: str = "fastica",
        n_components: int | str = "auto",
        beats: BeatsLike = "auto",
        random_state: Seed = 0,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.n_components = n_components
        self.beats = beats
        self.random_state = random_state
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_option("method", self.method, ICA_METHODS)
        check_number("n_components", self.n_components, 1, _MAX_RANK - 1, whole=True, also=["auto"])

    def _needs_beats(self, recording: Recording, fitting: bool) -> bool:
        return fitting

    def _unmix(self, training: TrainingData, min_components: int) -> RankedComponents:
        whiten, colour = whitener(covariance(training.x, training.weights), _MAX_RANK)
        z = whiten.astype(np.float32) @ training.x
        unmixing = self._run_ica(z, training.weights, training.sfreq)
        means, moments = phase_moments(z, training.phase, training.weights)
        return rank_components(unmixing, whiten, colour, means, moments, use_mean=True)

    def _run_ica(self, z: Array, weights: Array, sfreq: float) -> Array:
        """Return the unmixing matrix of the whitened data ``z``, a component in each column."""
        if len(z) < 2:
            return np.eye(len(z))
        if self.method == "sobi":
            lags = np.arange(1, int(_SOBI_MAX_LAG * sfreq) + 1)
            return sobi(z * np.sqrt(weights), lags)
        samples = subsample(z[:, weights > _MIN_WEIGHT].T, _MAX_SAMPLES).astype(float)
        random_state = as_random_state(self.random_state)
        if self.method == "infomax":
            return infomax(samples, extended=True, random_state=random_state, verbose="error").T
        ica = FastICA(
            whiten="unit-variance",
            max_iter=_FASTICA_MAX_ITER,
            tol=_FASTICA_TOLERANCE,
            random_state=random_state,
        )
        with warnings.catch_warnings():
            # The nearly Gaussian components of the EEG may never converge, but they are kept.
            warnings.simplefilter("ignore", ConvergenceWarning)
            ica.fit(samples)
        logger.info(f"FastICA ran {ica.n_iter_} of at most {ica.max_iter} iterations.")
        return ica.components_.T
