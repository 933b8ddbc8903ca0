"""What every estimator has."""

from typing import Any

from sklearn.base import BaseEstimator, TransformerMixin

from ._version import __version__


class Estimator(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base of all estimators."""

    def _resolved(self, sfreq: float, **found: Any) -> dict[str, Any]:
        """Give ``settings_``."""
        return self.get_params() | {"sfreq": sfreq, "version": __version__} | found
