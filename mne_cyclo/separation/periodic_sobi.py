"""Second-order blind identification (SOBI) with lags matched to the periods of the sources.

The method is that of Ghaderi (2010), chapter 3. SOBI itself is from Belouchrani et al. (1997).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from .._checks import check_number, is_auto
from .._state import ArrayOf, State
from .._typing import Array, Verbose
from ..containers.types import Picks
from ..linalg.joint_diagonalisation import joint_diagonaliser
from ..linalg.sobi import lagged_covariances
from .base import (
    EXTRACTOR_ENTRIES,
    Extractor,
    SourceBeats,
    Unmixing,
    WhitenedData,
    deflation_basis,
    shared_docs,
)
from .periods import strongest_period
from .rhythms import as_positive_numbers, check_period

#: The largest ``n_lags`` that is accepted. Chosen by judgement: ten times what plain SOBI uses.
_MAX_LAGS = 1000


@shared_docs
class PeriodicSOBI(Extractor):
    """Separate periodic sources by SOBI, with a few lags around the period of each.

    This is the method of :footcite:t:`Ghaderi2010`, chapter 3. The covariances at those lags are
    diagonalised jointly. Plain second-order blind identification (SOBI)
    :footcite:p:`BelouchraniEtAl1997` needs about a hundred lags for the same result. All sources
    are returned: first the one that best matches each period, and then the others.

    ``fit`` learns the spatial filters, and ``transform`` applies them.

    Parameters
    ----------
    periods : float | list of float | "auto"
        The periods of the sources in seconds. ``"auto"`` estimates as many as the autocorrelation
        shows.
    n_lags : int
        The number of lags for each period. They are consecutive samples, centred on the period.
    %(options)s

    Attributes
    ----------
    periods_ : ndarray, shape (n_periods,)
        The periods in seconds.
    lags_ : ndarray, shape (n_matrices,)
        The lags of the covariance matrices in seconds.
    %(attributes)s

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Separate a heart with a steady period of 0.8 s from a lung sound, and check the heart's
    signal-to-interference ratio.

    >>> from mne_cyclo import PeriodicSOBI, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(
    ...     duration=10, n_sensors=2, heart_rate=75, variability=0, random_state=0
    ... )
    >>> sobi = PeriodicSOBI(periods=0.8, sfreq=chest.sfreq).fit(chest.data)
    >>> print(metrics.sir(sobi.filters_, chest.mixing, source=0)[0] > 20)
    True
    >>> sobi.transform(chest.data).shape  # the heart sound, then the lung sound
    (2, 40000)
    """

    STATE = State(2, **EXTRACTOR_ENTRIES, periods=ArrayOf(None), lags=ArrayOf(None))

    def __init__(
        self,
        *,
        periods: ArrayLike | str = "auto",
        n_lags: int = 3,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.periods = periods
        self.n_lags = n_lags
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("n_lags", self.n_lags, 1, _MAX_LAGS, whole=True)

    def _unmix(self, whitened: WhitenedData, beats: SourceBeats | None) -> Unmixing:
        timeline = whitened.timeline
        if is_auto(self.periods):
            periods = _estimate_periods(whitened)
        else:
            periods = as_positive_numbers("periods", self.periods, "seconds") * timeline.sfreq
        for period in periods:
            check_period(timeline, period / timeline.sfreq)
        period_lags = np.rint(periods).astype(int)
        offsets = np.arange(self.n_lags) - self.n_lags // 2
        lags = np.unique(np.maximum(1, period_lags[:, None] + offsets))
        covs = lagged_covariances(whitened.z, lags, timeline.spans)
        rotation = joint_diagonaliser(covs)
        # Assign a source to each period, so that the sum of their autocorrelations is largest.
        period_covs = covs[np.searchsorted(lags, period_lags)]
        autocorrelations = np.einsum("ck,pcd,dk->pk", rotation, period_covs, rotation)
        matched = linear_sum_assignment(autocorrelations, maximize=True)[1]
        unmatched = np.setdiff1d(np.arange(len(rotation)), matched)
        self.periods_ = periods / timeline.sfreq
        self.lags_ = lags / timeline.sfreq
        self.settings_["periods"] = self.periods_.tolist()
        filters = rotation.T[np.r_[matched, unmatched]]
        return Unmixing(filters, filters)


def _estimate_periods(whitened: WhitenedData) -> Array:
    """Return the significant periods in samples, deflating the source of each before the next."""
    periods = []
    filters: list[Array] = []
    while len(filters) < len(whitened.z):
        basis = deflation_basis(filters, len(whitened.z))
        period, direction = strongest_period(basis.T @ whitened.z, whitened.timeline.good)
        if np.isnan(period):
            break
        filters.append(basis @ direction)
        periods.append(period)
    if not periods:
        raise ValueError(
            "No period was found: the autocorrelation has no significant peak. Give the periods."
        )
    return np.array(periods)
