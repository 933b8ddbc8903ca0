"""How the fitted model of ``BCGRemover`` is saved.

The keywords are the file format and never change. ``kept_in`` names the field that holds each.
"""

from ..._state import INTEGER, NUMBER, ArrayOf, ListOf, Optional, Record
from .model import Model
from .regressors import Regressors
from .template import Template
from .variation import GainEstimator
from .wiener import WienerFilter

_TEMPLATE = Record(
    Template,
    shape=ArrayOf(None, "n_model_lags").kept_in("waveform"),
    noise=NUMBER.kept_in("error_variance"),
    loss=ArrayOf("n_bands").kept_in("leakage"),
)
_REGRESSORS = Record(
    Regressors,
    patterns=ArrayOf("rank", None),
    which=ArrayOf("n_terms", kinds="i").kept_in("pattern_index"),
    shapes=ArrayOf("n_terms", "n_model_lags").kept_in("waveforms"),
    sums=ArrayOf("n_terms", 3),
    ties=ArrayOf("n_regressors", kinds="i").kept_in("variance_index"),
)
_GAIN_ESTIMATOR = Record(
    GainEstimator,
    filters=ArrayOf("n_bands", "rank", "rank").kept_in("precision"),
    gram=ArrayOf("n_regressors", "n_regressors"),
    speeds=ArrayOf("n_rates").kept_in("rates"),
    groups=ArrayOf("n_rates", kinds="i"),
    variances=ArrayOf("n_groups", "n_regressors"),
    posteriors=ArrayOf("n_groups", "n_regressors", "n_regressors"),
)
_WIENER_FILTER = Record(
    WienerFilter,
    filters=ArrayOf("n_directions", "rank"),
    patterns=ArrayOf("rank", "n_directions"),
    ratios=ArrayOf("n_directions"),
    losses=ArrayOf("n_directions").kept_in("mean_gains"),
)

MODEL = Record(
    Model,
    lags=ListOf(INTEGER, 2),
    template=_TEMPLATE,
    whiten=ArrayOf("rank", "n_channels").kept_in("whitening"),
    colour=ArrayOf("n_channels", "rank").kept_in("dewhitening"),
    regression=Optional(ArrayOf("n_bands", "n_channels", None)).kept_in("reference_filters"),
    regressors=_REGRESSORS,
    envelope=ArrayOf("n_model_lags"),
    variations=ListOf(_GAIN_ESTIMATOR).kept_in("gain_estimators"),
    modulations=ListOf(_WIENER_FILTER).kept_in("wiener_filters"),
    restoration=ArrayOf("n_bands", "rank", "rank").kept_in("bias_correction"),
    kept=ArrayOf("n_bands"),
)
