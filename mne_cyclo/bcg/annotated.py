"""What a recording's annotations tell a cleaner: events, and spans that are to be protected."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._checks import is_auto
from .._typing import Array
from ..containers import Container
from ..containers.base import Onsets, short_name
from ..containers.recording import Recording

#: A protected span is widened by these seconds before and after it, since a spike is often marked
#: by its peak alone, and a slow wave follows it. Chosen by judgement.
_PROTECTED_MARGINS = (0.2, 0.5)


@dataclass(frozen=True)
class Annotated:
    """The annotations that matter to a cleaner.

    Attributes
    ----------
    events : dict
        The onsets of each kind of event.
    protected : ndarray of bool, shape (n_times,) | None
        The samples that are to be cleaned but to enter no estimate, if there are any.
    doubts : list of str
        Warnings about names that the recording lacks.
    """

    events: dict[str, Onsets] = field(default_factory=dict)
    protected: Array | None = None
    doubts: list[str] = field(default_factory=list)


def check_names(parameter: str, value: object) -> None:
    """Raise an error unless a parameter is None, a name, or a list of names."""
    is_list = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    if not (value is None or isinstance(value, str) or is_list):
        raise TypeError(
            f"{parameter} must be a list of annotations' names, or None; got {value!r}."
        )


def read_annotated(
    container: Container, events: str | Sequence[str] | None, protect: Sequence[str] | None
) -> Annotated:
    """Look up ``events`` and ``protect``, which are as in ``BCGRemover``.

    A name that is missing is no error, since one run of a study may have no seizure.
    """
    masks = {
        name: container.annotated_samples(name, _PROTECTED_MARGINS) for name in _listed(protect)
    }
    doubts = [_missing(name, "protect") for name, mask in masks.items() if mask is None]
    found = [mask for mask in masks.values() if mask is not None]

    onsets = {} if events is None else container.stimulus_times()
    if not is_auto(events):
        named = {name: _named(name, onsets, container) for name in _listed(events)}
        doubts += [_missing(name, "fit as events") for name, parts in named.items() if not parts]
        onsets = {name: Onsets.joined(parts) for name, parts in named.items() if parts}
    return Annotated(onsets, np.any(found, axis=0) if found else None, doubts)


def _listed(names: str | Sequence[str] | None) -> Sequence[str]:
    return [names] if isinstance(names, str) else names or []


def _named(name: str, onsets: dict[str, Onsets], container: Container) -> list[Onsets]:
    """Return the events with this description, or else this short name, or else these triggers."""
    if name in onsets:
        return [onsets[name]]
    found = [own for full, own in onsets.items() if short_name(full) == name.replace(" ", "")]
    times = container.triggers.times(name)
    return found or ([Onsets(times, None)] if len(times) else [])


def _missing(name: str, purpose: str) -> str:
    return f"The data have no annotation named {name!r}, which is among those to {purpose}."


def without_protected(recording: Recording, protected: Array, min_duration: float) -> Recording:
    """Return a recording in which protected samples are not good. Enough seconds must be left."""
    masked = replace(recording, good=recording.good & ~protected)
    if masked.good_duration < min_duration:
        raise ValueError(
            f"Only {masked.good_duration:.1f} s lie outside the spans that are protected or bad, "
            f"and the pulse artifact is estimated from at least {min_duration:g} s. Protect less, "
            "or use a longer recording."
        )
    return masked
