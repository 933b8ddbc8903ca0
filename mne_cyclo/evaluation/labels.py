"""The names of the methods in a comparison."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .table import UNCLEANED

#: Parameters that change no result, and so tell no two methods apart.
_WITHOUT_EFFECT = ("verbose", "n_jobs", "copy", "output", "on_gradient")
#: A value of more characters than this is not written out. By judgement, to keep a table narrow.
_MAX_VALUE_LENGTH = 24


def kind_of(method: object) -> str:
    """Return the name of a method's function or class."""
    named = method.func if isinstance(method, partial) else method
    return getattr(named, "__name__", type(named).__name__)


def label_methods(kinds: Sequence[str], methods: Sequence[object]) -> list[str]:
    """Return a label for each method: its kind, with the settings in which others of it differ."""
    labels = []
    for kind, method in zip(kinds, methods, strict=True):
        peers = [_settings(peer) for own, peer in zip(kinds, methods, strict=True) if own == kind]
        differing = [
            f"{name}={_describe(value)}"
            for name, value in _settings(method).items()
            if any(name not in peer or repr(peer[name]) != repr(value) for peer in peers)
        ]
        labels.append(f"{kind}({', '.join(differing)})" if differing else kind)
    return labels


def numbered(labels: Sequence[str]) -> list[str]:
    """Return labels that all differ, with a number after each one that was taken."""
    names = [UNCLEANED]
    for label in labels:
        name, number = label, 1
        while name in names:
            number += 1
            name = f"{label} {number}"
        names.append(name)
    return names[1:]


def _settings(method: object) -> Mapping[str, Any]:
    """Return the parameters of an estimator and of its steps, or the keywords of a partial."""
    if isinstance(method, partial):
        return method.keywords
    parameters = method.get_params() if isinstance(method, BaseEstimator) else {}
    return {
        name: value
        for name, value in parameters.items()
        if name.rpartition("__")[2] not in (*_WITHOUT_EFFECT, "steps")
        and not isinstance(value, BaseEstimator)
    }


def _describe(value: object) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= _MAX_VALUE_LENGTH else f"<{type(value).__name__}>"
