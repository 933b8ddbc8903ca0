"""Converting estimators to and from what JSON and plain arrays can hold.

A value of a type that JSON lacks becomes ``{"kind": ..., "value": ...}``. An estimator is stored as
its class's name, its parameters, and the entries that its ``STATE`` declares.
"""

import math
from importlib import import_module
from typing import Any

import mne
import numpy as np

from .._estimator import Estimator
from .._typing import Array
from ..rhythm.beats import Beats
from .migrations import FORMAT_1_RECORDS, SavedEstimator, migrate

#: The ``dtype.kind`` of the arrays that a file may hold: numbers and text, but no objects.
ARRAY_KINDS = "biufcU"
#: The classes of ``numpy.random`` that a file may name.
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def _estimator_class(name: str) -> type[Estimator] | None:
    """Return the public estimator of that name. A file can name no other class."""
    package = import_module("mne_cyclo")
    found = getattr(package, name) if name in package.__all__ else None
    return found if isinstance(found, type) and issubclass(found, Estimator) else None


def _is_fitted_name(name: str) -> bool:
    """Return whether an attribute is neither a parameter nor one of scikit-learn's own."""
    return (name.startswith("_") or name.endswith("_")) and not name.startswith(
        ("__", "_sklearn", "_metadata", "_skl_", "_parent_")
    )


def _to_saved(estimator: Estimator) -> SavedEstimator:
    state = estimator.STATE
    extras = {
        name: value
        for name, value in vars(estimator).items()
        if _is_fitted_name(name) and name not in state.attributes.values()
    }
    entries = state.store(estimator) if state.is_held_by(estimator) else None
    params = estimator.get_params(deep=False)
    return SavedEstimator(type(estimator).__name__, state.version, params, entries, extras)


def _from_saved(saved: SavedEstimator) -> Estimator:
    cls = _estimator_class(saved.name)
    if cls is None:
        raise ValueError(f"it names the unknown class {saved.name!r}")
    migrate(saved, cls.STATE.version)
    estimator = cls(**saved.params)
    for name in saved.extras:
        if not _is_fitted_name(name) or hasattr(cls, name) or name in cls.STATE.attributes.values():
            raise ValueError(f"it sets {name!r}, which is not a fitted attribute")
    learned = {} if saved.state is None else cls.STATE.restore(saved.state, saved.name, {})
    for name, value in (saved.extras | learned).items():
        setattr(estimator, name, value)
    return estimator


def encode(value: Any, arrays: list[Array]) -> Any:
    """Return ``value`` as JSON types. Arrays are appended to ``arrays``, and stored by index."""

    def tagged(kind: str, content: Any) -> dict[str, Any]:
        return {"kind": kind, "value": content}

    def encode_values(items: dict[str, Any]) -> dict[str, Any]:
        return {key: encode(item, arrays) for key, item in items.items()}

    name = type(value).__name__
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in ARRAY_KINDS:
        arrays.append(np.asarray(value))
        return tagged("array" if isinstance(value, np.ndarray) else "scalar", len(arrays) - 1)
    if isinstance(value, float) and not math.isfinite(value):
        return tagged("float", str(value))
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return tagged("tuple", encode(list(value), arrays))
    if isinstance(value, slice | range):
        return tagged(name, encode([value.start, value.stop, value.step], arrays))
    if isinstance(value, mne.Info):  # only the channels: the rest could identify the subject
        return tagged("channels", encode([value["sfreq"], value["chs"]], arrays))
    if isinstance(value, dict):
        return tagged("dict", encode_values(value))
    if isinstance(value, np.random.Generator):
        return tagged("generator", encode(value.bit_generator.state, arrays))
    if isinstance(value, Beats):
        return tagged("Beats", encode_values(vars(value)))
    if isinstance(value, np.random.RandomState):
        return tagged("RandomState", encode(value.get_state(legacy=False), arrays))
    if isinstance(value, Estimator) and _estimator_class(name) is type(value):
        return tagged("estimator", encode_values(vars(_to_saved(value))))
    if hasattr(value, "__array__") and not isinstance(value, np.generic):  # such as a Series
        return encode(np.asarray(value).tolist(), arrays)
    raise TypeError(
        f"A {name} cannot be saved. Only this package's own estimators can, with settings that are "
        "numbers, text, lists, arrays or Beats."
    )


def decode(tree: Any, arrays: list[Array]) -> Any:
    """Return the value that ``encode`` turned into ``tree`` and ``arrays``."""
    if isinstance(tree, list):
        return [decode(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree

    def decode_values(items: dict[str, Any]) -> dict[str, Any]:
        return {key: decode(item, arrays) for key, item in items.items()}

    kind = tree["kind"]
    value = tree["value"]
    match kind:
        case "array":
            return arrays[value]
        case "scalar":
            return arrays[value][()]
        case "float":
            return float(value)
        case "tuple":
            return tuple(decode(value, arrays))
        case "slice":
            return slice(*decode(value, arrays))
        case "range":
            return range(*decode(value, arrays))
        case "dict":
            return decode_values(value)
        case "channels":
            return _restore_info(*decode(value, arrays))
        case "generator":
            return np.random.Generator(_restore_bit_generator(decode(value, arrays)))
        case "Beats":
            return _restore_beats(decode_values(value))
        case "RandomState":
            return _restore_random_state(decode(value, arrays))
        case "estimator":
            return _from_saved(SavedEstimator(**decode_values(value)))
    # Format 1 tagged estimators, and the records inside them, with the names of their classes.
    if kind in FORMAT_1_RECORDS:
        return decode_values(value)
    params = decode_values(value["params"])
    attributes = decode_values(value["fitted"])
    return _from_saved(
        SavedEstimator(kind, version=1, params=params, state=None, extras=attributes)
    )


def _restore_info(sfreq: float, channels: list[dict[str, Any]]) -> mne.Info:
    info = mne.create_info([channel["ch_name"] for channel in channels], sfreq)
    for target, channel in zip(info["chs"], channels, strict=True):
        target.update(channel)
    return info


def _restore_beats(attributes: dict[str, Any]) -> Beats:
    version = attributes.pop("version")  # the one attribute that is not a parameter
    beats = Beats(**attributes)
    beats.version = version
    return beats


def _restore_bit_generator(state: dict[str, Any]) -> np.random.BitGenerator:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError("it names an unknown random generator")
    bit_generator = getattr(np.random, state["bit_generator"])(0)
    bit_generator.state = state
    return bit_generator


def _restore_random_state(state: dict[str, Any]) -> np.random.RandomState:
    random_state = np.random.RandomState(_restore_bit_generator(state))
    random_state.set_state(state)  # which also restores its cached Gaussian value
    return random_state
