"""Removal of the pulse artifact with optimal basis sets (OBS), after Niazy et al. (2005).

In each channel, the windows around the beats are the rows of a matrix. Their mean and their first
principal components form the basis (``learn_basis``), which is fitted to each window by least
squares (``fit_basis``). The differences from the published method are listed in
docs/methods/published-cleaners.md.
"""

import numpy as np

from .._checks import check_number
from .._state import NUMBER, ArrayOf, State
from .._typing import Array, Verbose
from ..containers.types import Picks
from ..dsp.windows import Windows
from ..rhythm.beats import BeatsLike
from .base import CLEANER_ENTRIES, Cleaner
from .crossfade import crossfade_weights
from .inputs import ArtifactEstimate, CleanerInput
from .placement import SIGNATURE, learn_signature, place_windows
from .shared_docs import shared_docs

#: Half the length of a window, in typical beat intervals. A window is used only out to the
#: midpoints between beats, so this covers intervals up to 1.4 times the typical one. Chosen by
#: judgement, as is its upper limit in seconds.
_HALF_WINDOW_PERIODS = 0.7
_MAX_HALF_WINDOW = 1.2
#: The principal components come from subspace iteration, which is faster than a full SVD. It runs
#: this many times, on twice as many vectors as components plus this many more. Chosen by judgement;
#: tests/bcg/test_standards.py compares the result with a full SVD.
_N_SUBSPACE_ITERATIONS = 3
_N_EXTRA_VECTORS = 18
#: In the fit, lags that are masked or belong to a neighbouring beat are assumed to equal the mean
#: artifact, with this weight. Otherwise a window with few good samples would have arbitrary
#: coefficients. Chosen by judgement.
_UNOBSERVED_WEIGHT = 0.2
#: A ridge, as a fraction of each basis function's energy, a little above single-precision rounding.
#: It keeps the normal equations solvable when the basis functions are linearly dependent.
_RIDGE = 1e-6


def learn_basis(
    x: Array, good: Array, sfreq: float, centres: Array, half_window: int, n_components: int
) -> Array:
    """Return each channel's mean artifact and the principal components of its variation.

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, with zero mean.
    good : ndarray of bool, shape (n_samples,)
        The samples that may enter the estimate.
    sfreq : float
        The sampling rate in Hz.
    centres : ndarray, shape (n_windows,)
        The centre of each beat's window, in fractional samples.
    half_window : int
        The number of samples on each side of the centre.
    n_components : int
        The number of principal components.

    Returns
    -------
    ndarray, shape (n_channels, 1 + n_components, 2 * half_window + 1)
        The mean, followed by the components, which have unit norm.
    """
    windows = Windows(centres, -half_window, half_window + 1)
    n_lags = len(windows.lags)
    fade = crossfade_weights(windows, sfreq)
    # Niazy et al. high-pass filter before the PCA, or the components would be slow EEG waves.
    # Removing a straight line from each window serves the same purpose.
    line_basis = np.linalg.qr(np.vander(windows.lags / half_window, 2))[0].astype(np.float32)
    # The iteration starts from the slowest DCT-II cosines, except the two that resemble a line.
    orders = 2 + np.arange(2 * n_components + _N_EXTRA_VECTORS)
    cosines = np.cos(np.pi * np.outer(np.arange(n_lags) + 0.5, orders) / n_lags)
    basis = np.empty((len(x), 1 + n_components, n_lags), np.float32)
    for row in range(len(x)):
        mean, deviations, weights = windows.deviations(x[row : row + 1], good)
        matrix = deviations[0] * fade * weights.T
        matrix -= matrix @ line_basis @ line_basis.T
        basis[row] = np.vstack([mean, _principal_components(matrix, cosines, n_components)])
    return basis


def _principal_components(matrix: Array, initial: Array, n_components: int) -> Array:
    """Return the first right singular vectors, as rows, by subspace iteration from ``initial``."""
    subspace = initial.astype(np.float32)
    for _ in range(_N_SUBSPACE_ITERATIONS):
        subspace = np.linalg.qr(matrix.T @ (matrix @ subspace))[0]
    scores = matrix @ subspace
    eigenvectors = np.linalg.eigh(scores.T @ scores)[1][:, ::-1]
    return (subspace @ eigenvectors[:, :n_components]).T


def fit_basis(x: Array, good: Array, sfreq: float, centres: Array, basis: Array) -> Array:
    """Estimate the artifact by fitting each channel's basis to each beat.

    With ``B`` the basis, whose first row is the mean ``m``, the artifact in a window ``y`` is
    ``m + c B``. The coefficients ``c`` minimise

        sum over lags of  w (y - m - c B)^2 + _UNOBSERVED_WEIGHT (1 - w) (c B)^2,

    where ``w`` is 1 at good samples out to the midpoints between beats, and fades to 0 there.

    Parameters
    ----------
    x, good, sfreq, centres
        As in ``learn_basis``.
    basis : ndarray, shape (n_channels, 1 + n_components, n_lags)
        The result of ``learn_basis``.

    Returns
    -------
    ndarray, shape (n_channels, n_samples)
        The artifact.
    """
    _, n_functions, n_lags = basis.shape
    half_window = n_lags // 2
    windows = Windows(centres, -half_window, half_window + 1)
    fade = crossfade_weights(windows, sfreq)
    observed = fade * windows.at(good)
    lag_weights = observed + np.float32(_UNOBSERVED_WEIGHT) * (1 - observed)
    artifact = np.empty_like(x)
    for row, functions in enumerate(basis):
        mean = functions[0]
        # The normal equations of all windows are set up and solved at once.
        products = (functions[:, None] * functions).reshape(n_functions**2, -1)
        grams = (lag_weights @ products.T).reshape(-1, n_functions, n_functions)
        projections = ((windows.cut(x[row : row + 1])[0] - mean) * observed) @ functions.T
        ridge = np.diag(_RIDGE * np.sum(functions**2, axis=1) + 1e-30)
        coefficients = np.linalg.solve(grams + ridge, projections[..., None])[..., 0]
        waveforms = (mean + coefficients @ functions) * fade
        artifact[row] = windows.add(waveforms[None], x.shape[1])[0]
    return artifact


@shared_docs
class OBS(Cleaner):
    """Remove the pulse artifact with optimal basis sets.

    This is the method of :footcite:t:`NiazyEtAl2005`. In each channel, the mean artifact and the
    principal components of its beat-to-beat variation are fitted to each beat by least squares, out
    to the midpoints between beats. EEG that resembles a component is fitted too, so each component
    removes some EEG.

    ``fit`` learns the bases. ``transform`` finds the beats in the data that it is given, and fits
    the bases to them.

    Parameters
    ----------
    n_components : int
        The number of principal components, besides the mean.
    %(beats)s
    %(delay)s
    %(max_freq)s
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact, in the unit of the data.
    components_ : ndarray, shape (n_channels, n_components, n_lags)
        The principal components, with unit norm.
    times_ : ndarray, shape (n_lags,)
        The times of the template and the components, in seconds from the centre of the window.
    delay_ : float
        The delay in the fitted data, in seconds.
    %(attributes)s

    Notes
    -----
    Each channel is cleaned by itself, so ``transform`` accepts a run in which more channels are
    marked as bad than in the fitted data, and leaves those channels unchanged. A channel that was
    bad in ``fit`` must also be bad in ``transform``.

    No artifact is found if the fitted data have no beats, or are flat. Then ``n_lags`` is 0 in
    ``template_``, ``components_`` and ``times_``, and ``delay_`` is NaN.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import OBS
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=12, random_state=0)
    >>> cleaned = OBS(verbose=False).fit_transform(sim.raw)
    >>> error_before = sim.raw.get_data() - sim.truth.get_data()
    >>> error_after = cleaned.get_data() - sim.truth.get_data()
    >>> bool(error_after.std() < 0.5 * error_before.std())
    True
    """

    STATE = State(
        4,
        **CLEANER_ENTRIES,
        template=ArrayOf("n_channels", "n_lags"),
        components=ArrayOf("n_channels", None, "n_lags"),
        times=ArrayOf("n_lags"),
        delay=NUMBER,
        signature=SIGNATURE,
    )
    _is_channelwise = True

    def __init__(
        self,
        *,
        n_components: int = 3,
        beats: BeatsLike = "auto",
        delay: float | str = "auto",
        max_freq: float | None = 32.0,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.n_components = n_components
        self.beats = beats
        self.delay = delay
        self.max_freq = max_freq
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("n_components", self.n_components, 0, 20, whole=True)
        check_number("delay", self.delay, -1, 1, also=["auto"])
        check_number("max_freq", self.max_freq, 20, also=[None])

    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        self._signature = learn_signature(data)
        if self._signature is None:
            self.template_ = np.zeros((len(self.ch_names_), 0))
            self.components_ = np.zeros((len(self.ch_names_), self.n_components, 0))
            self.times_ = np.empty(0)
            self.delay_ = np.nan
            return None
        centres, self.delay_, peaks = place_windows(data, self._signature, self.delay)
        self.settings_["delay"] = self.delay_
        if self.n_components > len(centres) // 2:
            raise ValueError(
                f"n_components={self.n_components} is too many for {len(centres)} beats: the "
                f"basis would fit the EEG. Use at most {len(centres) // 2}, or a longer recording."
            )
        timeline = data.signals.timeline
        half_duration = min(_HALF_WINDOW_PERIODS * data.period, _MAX_HALF_WINDOW)
        half_window = int(half_duration * timeline.sfreq)
        basis = learn_basis(
            data.signals.data,
            timeline.good,
            timeline.sfreq,
            centres,
            half_window,
            self.n_components,
        )
        self.template_ = basis[:, 0].astype(float) * self._scale
        self.components_ = basis[:, 1:]
        self.times_ = np.arange(-half_window, half_window + 1) / timeline.sfreq
        return ArtifactEstimate(self._artifact_at(data, centres), peaks)

    def _estimate(self, data: CleanerInput) -> ArtifactEstimate | None:
        if self._signature is None or not len(data.beat_samples):
            return None
        centres, _, peaks = place_windows(data, self._signature, self.delay)
        return ArtifactEstimate(self._artifact_at(data, centres), peaks)

    def _artifact_at(self, data: CleanerInput, centres: Array) -> Array:
        timeline = data.signals.timeline
        mean = (self.template_ / self._scale).astype(np.float32)
        basis = np.concatenate([mean[:, None], self.components_], axis=1)[data.fitted_rows]
        return fit_basis(data.signals.data, timeline.good, timeline.sfreq, centres, basis)
