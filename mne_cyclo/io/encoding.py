"""Between estimators and what JSON and plain arrays can hold.

Anything that JSON lacks becomes ``{"kind": ..., "value": ...}``.
"""

import math
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import mne
import numpy as np

from .._estimator import Estimator
from .._typing import Array
from ..rhythm.beats import Beats

#: The only classes that a file can name, and where they are. The names are part of the format.
_HOMES = {
    **dict.fromkeys(["AAS", "BCGRemover", "CSE", "ICARemover", "OBS"], "bcg"),
    **dict.fromkeys(["ConvolutiveBSS", "CyclicExtractor", "PeriodicBSE"], "separation"),
    **dict.fromkeys(["ALE", "HeartLungSeparator", "SSALocalizer"], "sounds"),
    "PeriodicSOBI": "separation",
    "TVARTracker": "rhythm",
    "Model": "bcg.model.stages",
    "Modulation": "bcg.model.modulation",
    "Paths": "separation.convolutive.model",
    "Regressors": "bcg.model.regressors",
    "Signature": "bcg.pulse",
    "Sources": "bcg.cyclostationary",
    "Template": "bcg.model.template",
    "Variation": "bcg.model.variation",
}
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def _class(name: str) -> type:
    if name not in _HOMES:
        raise ValueError(f"it names the unknown class {name!r}")
    return getattr(import_module(f"mne_cyclo.{_HOMES[name]}"), name)


def encode(value: Any, arrays: list[Array]) -> Any:
    """Give what JSON can hold, and add the arrays that it refers to."""

    def tagged(kind: str, content: Any) -> dict[str, Any]:
        return {"kind": kind, "value": content}

    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: encode(item, arrays) for key, item in items.items()}

    name = type(value).__name__
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcU":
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
    if isinstance(value, mne.Info):  # only the channels: the rest would tell who was recorded
        return tagged("channels", encode([value["sfreq"], value["chs"]], arrays))
    if isinstance(value, dict):
        return tagged("dict", each(value))
    if isinstance(value, np.random.Generator):
        return tagged("generator", encode(value.bit_generator.state, arrays))
    if isinstance(value, Beats):
        return tagged("Beats", each(vars(value)))
    if name in _HOMES and _class(name) == value.__class__:
        if is_dataclass(value):
            return tagged(name, each({f.name: getattr(value, f.name) for f in fields(value)}))
        params = Estimator.get_params(value, deep=False)
        fitted = {key: item for key, item in vars(value).items() if _is_fitted_name(key)}
        return tagged(name, {"params": each(params), "fitted": each(fitted)})
    if hasattr(value, "__array__") and not isinstance(value, np.generic):  # such as a Series
        return encode(np.asarray(value).tolist(), arrays)
    raise TypeError(
        f"A {name} cannot be saved. Only this package's own estimators can, with settings that are "
        "numbers, text, lists, arrays or Beats."
    )


def _is_fitted_name(name: str) -> bool:
    return (name.startswith("_") or name.endswith("_")) and not name.startswith(
        ("__", "_sklearn", "_metadata", "_skl_", "_parent_")
    )


def decode(tree: Any, arrays: list[Array]) -> Any:
    """Undo ``encode``."""
    if isinstance(tree, list):
        return [decode(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree

    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: decode(item, arrays) for key, item in items.items()}

    kind, value = tree["kind"], tree["value"]
    match kind:
        case "array":
            return arrays[value]
        case "scalar":
            return arrays[value][()]
        case "float":
            return float(value)
        case "tuple":
            return tuple(decode(value, arrays))
        case "slice" | "range":
            return (slice if kind == "slice" else range)(*decode(value, arrays))
        case "dict":
            return each(value)
        case "channels":
            return _info(*decode(value, arrays))
        case "generator":
            return _generator(decode(value, arrays))
        case "Beats":
            version = (settings := each(value)).pop("version")
            (beats := Beats(**settings)).version = version
            return beats
    if not issubclass(cls := _class(kind), Estimator):
        return cls(**each(value))
    estimator = cls(**each(value["params"]))
    for name, item in each(value["fitted"]).items():
        if not _is_fitted_name(name) or hasattr(cls, name):
            raise ValueError(f"it sets {name!r}, which is nothing that is fitted")
        setattr(estimator, name, item)
    return estimator


def _info(sfreq: float, channels: list[dict[str, Any]]) -> mne.Info:
    info = mne.create_info([channel["ch_name"] for channel in channels], sfreq)
    for target, channel in zip(info["chs"], channels, strict=True):
        target.update(channel)
    return info


def _generator(state: dict[str, Any]) -> np.random.Generator:
    if state["bit_generator"] not in _GENERATORS:
        raise ValueError("it names an unknown random generator")
    (bits := getattr(np.random, state["bit_generator"])(0)).state = state
    return np.random.Generator(bits)
