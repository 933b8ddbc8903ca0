"""The base class of all estimators."""

from os import PathLike
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._state import State
from ._typing import Array
from ._version import __version__


class Estimator(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer of recordings, which can be saved."""

    #: What ``fit`` learns.
    STATE: ClassVar[State]
    #: False for a spatial method, which cannot work on a single channel.
    _takes_one_channel: ClassVar[bool] = True
    #: The names of the channels that ``transform`` returns, or None if they are the input's.
    _output_ch_names: Any = None
    _input_ch_names: list[str] | None

    def __init_subclass__(cls, **options: Any) -> None:
        # With get_feature_names_out, scikit-learn's set_output would put a Raw into a DataFrame.
        super().__init_subclass__(**{"auto_wrap_output_keys": None, **options})

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the estimator and all that it has learned, for :func:`read_estimator`.

        Every later release reads the file. It holds no pickle, and is written completely or not
        at all.

        Parameters
        ----------
        path : path-like
            The file. The usual extension is ``.cyclo``.
        overwrite : bool
            Whether an existing file of that name may be replaced.
        """
        from .io.estimators import write_estimator

        write_estimator(path, self, overwrite)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the channels that ``transform`` gives for data like the fitted data.

        Parameters
        ----------
        input_features : array-like of str | None
            Names for the input's channels. None takes those of the fitted data. An estimator that
            returns new channels, such as sources, ignores them.

        Returns
        -------
        ndarray of str, shape (n_channels,)
            The names, in the order of the output.
        """
        check_is_fitted(self)
        if self._output_ch_names is not None:
            return np.array(self._output_ch_names, object)
        fitted = self._input_ch_names
        if input_features is None and fitted is None:
            raise ValueError(
                "This estimator was saved without the names of all input channels. Pass them as "
                "input_features, or fit it again."
            )
        names = np.array(fitted if input_features is None else input_features, object)
        if fitted is not None and names.shape != (len(fitted),):
            raise ValueError(
                f"input_features must name the {len(fitted)} channels of the fitted data; "
                f"got {names.size} names."
            )
        return names

    def __sklearn_is_fitted__(self) -> bool:
        return self.STATE.is_held_by(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = self._takes_one_channel
        tags.input_tags.three_d_array = True
        return tags

    def _forget_fit(self) -> None:
        """Drop what an earlier fit learned, so that a fit that fails leaves no mixture of two."""
        for attribute in self.STATE.attributes.values():
            if hasattr(self, attribute):
                delattr(self, attribute)

    def _resolve_settings(self, sfreq: float, **resolved: Any) -> dict[str, Any]:
        """Return ``settings_``: the parameters, with the values that ``"auto"`` stood for."""
        return self.get_params() | {"sfreq": sfreq, "version": __version__} | resolved
