"""The stimuli whose evoked response a user asks to see, as times for each condition."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ..containers import Container

#: One condition is a marker's name, an MNE events array or times. Several are a list of names, or
#: a dict from labels to single conditions.
EventsLike: TypeAlias = str | ArrayLike | Sequence[str] | Mapping[str, "str | ArrayLike"]


def are_names(events: object) -> bool:
    """Return whether events are given as the name of a marker, or as several such names."""
    names = list(events.values()) if isinstance(events, Mapping) else events
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    return is_list or isinstance(names, str)


def condition_times(container: Container, events: EventsLike) -> dict[str, Array]:
    """Return the seconds from the first sample, by condition. Plain times have the label ""."""
    if isinstance(events, Mapping):
        return {str(label): _times(container, own) for label, own in events.items()}
    if isinstance(events, list | tuple) and len(events) and are_names(events):
        return {str(name): _times(container, name) for name in events}
    return {events if isinstance(events, str) else "": _times(container, events)}


def pooled_times(conditions: dict[str, Array]) -> Array:
    """Return the times of all conditions together, in order and each once."""
    return np.unique(np.concatenate([[], *conditions.values()]))


def _times(container: Container, events: object) -> Array:
    if isinstance(events, str):
        return container.event_times(events)
    array = np.asarray(events)
    is_mne_events = array.ndim == 2 and array.shape[1] == 3
    if is_mne_events:
        return (array[:, 0] - container.first_samp) / container.sfreq
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise ValueError(
            "events must be an annotation's description, an MNE events array, or times in seconds. "
            "Give several conditions as a list of descriptions, or as a dict of any of these."
        )
    return array.astype(float)
