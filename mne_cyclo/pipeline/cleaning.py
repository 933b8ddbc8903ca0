"""``Cleaning``: the one result, which the shell's summary, the report and the sidecar render."""

from dataclasses import dataclass

import numpy as np
from mne.io import BaseRaw

from .._typing import Array
from ..bcg.base import Cleaner
from ..gradient.remover import GradientRemover
from ..gradient.survey import Survey


@dataclass(frozen=True)
class Cleaning:
    """A recording at each step of its cleaning, what was decided, and the fitted estimators.

    Attributes
    ----------
    source : mne.io.Raw
        The recording as it was given. Its data may not be loaded.
    with_pulse : mne.io.Raw
        The recording without the gradient artifact, at the final rate.
    cleaned : mne.io.Raw
        The result. What could not be cleaned is annotated ``BAD_gradient``.
    gradient : GradientRemover | None
        The fitted remover, or None if no gradient artifact was removed.
    cleaner : BCGRemover | AAS | OBS | CSE | ICARemover | None
        The fitted cleaner of the pulse artifact, whose ``beats_`` are the beats. It is None with
        ``pulse=False``.
    is_refitted : bool
        Whether the gradient artifact was estimated a second time, without the pulse.
    survey : Survey | None
        The scans, volumes and markers that were found.
    warnings : tuple of str
        All that the steps have warned of, at any log level.
    corrections : tuple of str
        A sentence on each table of beats or volumes that was corrected by hand.
    """

    source: BaseRaw
    with_pulse: BaseRaw
    cleaned: BaseRaw
    gradient: GradientRemover | None
    cleaner: Cleaner | None
    is_refitted: bool = False
    survey: Survey | None = None
    warnings: tuple[str, ...] = ()
    corrections: tuple[str, ...] = ()


def removed_pulse(with_pulse: BaseRaw, cleaned: BaseRaw) -> Array:
    """Return the difference of all channels in single precision, with 0 for missing samples."""
    difference = with_pulse.get_data()
    difference -= cleaned.get_data()
    return np.nan_to_num(difference, copy=False).astype(np.float32)


def pulse_cleaner(cleaning: Cleaning) -> Cleaner:
    """Return the fitted pulse cleaner, which reports, figures and tables need."""
    if cleaning.cleaner is None:
        raise ValueError("This needs the pulse cleaner and its beats. Clean without pulse=False.")
    return cleaning.cleaner
