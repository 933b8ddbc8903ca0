"""Cleaning in one line."""

from typing import Any

from .._checks import check_option
from .._typing import Instance
from .aas import AAS
from .base import Cleaner
from .cse import CSE
from .obs import OBS
from .remover import BCGRemover

METHODS: dict[str, type[Cleaner]] = {"auto": BCGRemover, "cse": CSE, "aas": AAS, "obs": OBS}


def method_name(method: str) -> str:
    """Give the key of ``METHODS`` that a name stands for, in any case."""
    name = method.lower().replace("bcgremover", "auto") if isinstance(method, str) else method
    check_option("method", name, tuple(METHODS))
    return name


def make_cleaner(method: str, **options: Any) -> Cleaner:
    """Give the cleaner that a name stands for."""
    return METHODS[method_name(method)](**options)


def usual_on_gradient(volume_marker: str | None) -> str:
    """Give ``on_gradient``: once the gradient artifact was removed, its residue only warns."""
    return "raise" if volume_marker is None else "warn"


def remove_bcg(
    raw: Instance, method: str = "auto", beats: Any = "auto", **options: Any
) -> Instance:
    """Remove the pulse artifact from EEG that was recorded in an MRI scanner.

    Parameters
    ----------
    raw : mne.io.Raw | mne.Epochs | ndarray
        The data, with the gradient artifact removed.
    method : "auto" | "cse" | "aas" | "obs"
        ``"auto"`` is :class:`BCGRemover`; the others are :class:`CSE`, :class:`AAS` and
        :class:`OBS`.
    beats : str | Beats | array-like
        ``"auto"`` takes ``heartbeat`` annotations, else the ECG, else the EEG. Otherwise a
        channel's name, a :class:`Beats`, or times in seconds from the first sample.
    **options
        Any parameter of the method's class, such as ``picks``, ``sfreq``, ``copy`` or ``verbose``.

    Returns
    -------
    mne.io.Raw | mne.Epochs | ndarray
        A cleaned copy.
    """
    return make_cleaner(method, beats=beats, **options).fit_transform(raw)
