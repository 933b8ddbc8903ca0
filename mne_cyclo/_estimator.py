"""What every estimator has."""

from os import PathLike
from typing import Any

from sklearn.base import BaseEstimator, TransformerMixin

from ._version import __version__


class Estimator(TransformerMixin, BaseEstimator):
    """The base of all estimators."""

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the estimator and all that it has learned, for :func:`read_estimator`.

        The file holds no pickle, and appears whole or not at all.

        Parameters
        ----------
        path : path-like
            The file, by custom with the ending ``.cyclo``.
        overwrite : bool
            Whether a file of that name may be replaced.
        """
        from .io.estimators import write_estimator

        write_estimator(path, self, overwrite)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _resolved(self, sfreq: float, **found: Any) -> dict[str, Any]:
        """Give ``settings_``."""
        return self.get_params() | {"sfreq": sfreq, "version": __version__} | found
