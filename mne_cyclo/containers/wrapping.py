"""Choosing the container that suits a Raw, Epochs or an array."""

import mne
import numpy as np

from .arrays import ArrayContainer
from .base import Container
from .epochs import EpochsContainer, EpochsListContainer
from .raw import RawContainer
from .types import Instance


def wrap(
    inst: Instance | Container, sfreq: float | None = None, in_place: bool = False
) -> Container:
    """Return the container for a Raw, an Epochs, a list of Epochs or an array.

    With ``in_place``, the result is written into ``inst`` itself. A container is returned as it is.
    """
    if isinstance(inst, Container):
        return inst
    if isinstance(inst, mne.io.BaseRaw):
        return RawContainer(inst, sfreq, in_place)
    if isinstance(inst, mne.BaseEpochs):
        return EpochsContainer(inst, sfreq, in_place)
    if isinstance(inst, list | tuple) and inst and isinstance(inst[0], mne.BaseEpochs):
        return EpochsListContainer(inst, sfreq)
    if isinstance(inst, mne.Evoked):
        raise TypeError(
            "An Evoked is an average, and has no individual heartbeats. Pass the Raw or the Epochs."
        )
    return ArrayContainer(inst, sfreq, in_place)


def wrap_raw(raw: Instance | Container, purpose: str, in_place: bool = False) -> RawContainer:
    """Return the container for a Raw. For anything else, raise an error that names ``purpose``."""
    if isinstance(raw, RawContainer):
        return raw
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"{purpose} needs a Raw, before any epoching; got {type(raw).__name__}.")
    return RawContainer(raw, None, in_place)


def wrap_as_raw(inst: Instance | Container, sfreq: float | None, purpose: str) -> RawContainer:
    """Return the container for a Raw, or for a Raw that is made of a continuous array."""
    container = wrap(inst, sfreq)
    if container.is_epoched:
        raise TypeError(f"{purpose} needs a Raw or a 2-D array, before any epoching.")
    if isinstance(container, RawContainer):
        return container
    data = np.atleast_2d(np.asarray(inst, float))
    return RawContainer(mne.io.RawArray(data, container.info, verbose=False), None, in_place=False)
