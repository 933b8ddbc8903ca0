"""Running an estimator for audio over a corpus: a list of recordings, each of another person.

Filters that suit one chest do not suit the next, so nothing is shared. Each recording gets a clone
of the estimator, which is fitted to it alone.
"""

import inspect
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import numpy as np
from mne.utils import logger
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ._estimator import Estimator
from ._log import held_warnings, log_level, progress, warn
from ._typing import Array, Verbose
from .containers.base import join_names
from .containers.corpus import as_corpus, file_name, like_corpus

_Method = TypeVar("_Method", bound=Callable[..., Any])
_Result = TypeVar("_Result")

_FIT_NOTE = """``X`` may also be a list of recordings, as arrays or Raws of any lengths. Then a
clone is fitted to each one alone, and kept in ``estimators_``."""
_APPLY_NOTE = """``X`` may also be a list of recordings, which gives a list of results. An estimator
that was fitted to a list fits itself anew to each recording that it is given."""


def map_recordings(
    work: Callable[[int], _Result],
    recordings: Sequence[Any],
    verbose: Verbose,
    noun: str = "Recording",
) -> list[_Result]:
    """Call ``work`` with the index of each recording, and gather all warnings into one.

    That warning, and any error, names the recordings that it is about.
    """
    results = []
    doubts: list[tuple[str, str]] = []
    with log_level(verbose):
        with (
            progress(len(recordings), f"{noun}s") as bar,
            log_level(max(logger.getEffectiveLevel(), logging.WARNING)),
        ):
            for index, recording in enumerate(recordings):
                name = f"{index} ({file})" if (file := file_name(recording)) else str(index)
                with held_warnings() as messages:
                    try:
                        results.append(work(index))
                    except (TypeError, ValueError) as error:
                        error.args = (f"{noun} {name}: {error}",)
                        messages[:] = [f"{noun} {name}: {message}" for message in messages]
                        raise
                doubts += [(name, message) for message in messages]
                bar.update()
        if doubts:
            warn(_describe_doubts(doubts, noun))
    return results


def _describe_doubts(doubts: list[tuple[str, str]], noun: str) -> str:
    """Return a line for each kind of warning. Those of one kind differ only in their numbers."""
    kinds: dict[str, dict[str, str]] = defaultdict(dict)
    for name, message in doubts:
        kinds[re.sub(r"\d+", "", message)].setdefault(name, message)
    lines = []
    for messages in kinds.values():
        (name, message), *others = messages.items()
        likewise = f" Likewise: {join_names(other for other, _ in others)}." if others else ""
        lines.append(f"{noun} {name}: {message}{likewise}")
    return "\n".join(lines)


def fits_each(method: _Method) -> _Method:
    """Let ``fit`` or ``fit_transform`` of an ``AudioEstimator`` take a list of recordings."""

    @wraps(method)
    def fit(self: "AudioEstimator", X: Any, y: object = None, **options: Any) -> Any:
        recordings = as_corpus(X)
        if hasattr(self, "estimators_"):
            del self.estimators_
        if recordings is None:
            return method(self, X, y, **options)
        self._forget_fit()
        own = {key: _one_for_each(key, value, len(recordings)) for key, value in options.items()}
        clones = [self._clone_for_recording() for _ in recordings]
        results = map_recordings(
            lambda i: method(clones[i], recordings[i], **{key: own[key][i] for key in own}),
            recordings,
            self.verbose,
        )
        self.estimators_ = clones
        return self if method.__name__ == "fit" else like_corpus(X, results)

    return cast(_Method, _with_note(fit, _FIT_NOTE))


def applies_to_each(method: _Method) -> _Method:
    """Let ``transform`` or its like take a list of recordings, and follow a fit to such a list."""

    def apply_to_one(self: "AudioEstimator", recording: Any) -> Any:
        if not hasattr(self, "estimators_"):
            return method(self, recording)
        own = self._clone_for_recording()
        if method.__name__ == "transform":  # which may share work with the fit
            return own.fit_transform(recording)
        return method(own.fit(recording), recording)

    @wraps(method)
    def apply(self: "AudioEstimator", X: Any) -> Any:
        check_is_fitted(self)
        recordings = as_corpus(X)
        if recordings is None:
            return apply_to_one(self, X)
        results = map_recordings(
            lambda i: apply_to_one(self, recordings[i]), recordings, self.verbose
        )
        return like_corpus(X, results)

    return cast(_Method, _with_note(apply, _APPLY_NOTE))


def _with_note(method: _Method, note: str) -> _Method:
    method.__doc__ = f"{inspect.getdoc(method)}\n\nNotes\n-----\n{note}\n"
    return method


def _one_for_each(name: str, value: Any, n_recordings: int) -> list[Any]:
    """Return an argument of ``fit`` for each recording. Only a name or None can serve them all."""
    if value is None or isinstance(value, str):
        return [value] * n_recordings
    items = list(value) if np.iterable(value) else []
    if len(items) != n_recordings or any(isinstance(item, float | int) for item in items):
        raise ValueError(
            f"With a list of recordings, {name}= must be a list with an item for each of the "
            f"{n_recordings}."
        )
    return items


class AudioEstimator(Estimator):
    """An estimator that takes one recording, or a list of recordings of different people.

    A subclass marks its methods with ``fits_each`` and ``applies_to_each``.
    """

    verbose: Verbose
    #: After a fit to a list, the clone that was fitted to each recording. ``STATE`` is then unset.
    estimators_: list[Self]

    @fits_each
    def fit_transform(self, X: Any, y: object = None, **fit_params: Any) -> Any:
        """Fit to the audio, and transform it.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio, with time as the last axis.
        y : None
            Ignored.
        **fit_params
            Further arguments of ``fit``.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            What ``transform`` returns.
        """
        return self.fit(X, y, **fit_params).transform(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Change nothing, so that a Pipeline can ask its later steps for tables.

        Parameters
        ----------
        transform : str | None
            Ignored: audio is never put into a DataFrame.

        Returns
        -------
        self
            The estimator.
        """
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the channels that ``transform`` gives for data like the fitted data.

        Parameters
        ----------
        input_features : array-like of str | None
            Names for the input's channels. None takes those of the fitted data, or of the first
            recording of a list. An estimator that returns new channels ignores them.

        Returns
        -------
        ndarray of str, shape (n_channels,)
            The names, in the order of the output.
        """
        if hasattr(self, "estimators_"):
            return self.estimators_[0].get_feature_names_out(input_features)
        return super().get_feature_names_out(input_features)

    def _clone_for_recording(self) -> Self:
        """Return the estimator for one recording of a list."""
        return clone(self)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "estimators_") or super().__sklearn_is_fitted__()

    if not TYPE_CHECKING:  # A type checker would take any misspelt name for an attribute.

        def __getattr__(self, name: str) -> Any:
            if "estimators_" in vars(self) and name in self.STATE.attributes.values():
                raise AttributeError(
                    f"This {type(self).__name__} was fitted to a list of recordings, and each has "
                    f"its own {name}. Use estimators_[index]."
                )
            return object.__getattribute__(self, name)
