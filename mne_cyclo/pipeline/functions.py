"""The estimators as functions: ``clean_recording`` and ``remove_bcg``."""

from typing import Any

from mne.io import BaseRaw
from numpy.typing import ArrayLike

from .._typing import Verbose
from ..containers import wrap_raw
from ..containers.types import Instance, Output
from ..gradient.remover import GradientRemover
from ..rhythm.beats import BeatsLike
from .cleaning import Cleaning
from .methods import make_cleaner
from .scanner import ScannerCleaner

#: Parameters of a pulse cleaner that cannot be set when it is given a Raw and must return a copy.
_FIXED_OPTIONS = ("copy", "output", "sfreq")


def clean_recording(
    raw: BaseRaw,
    marker: str | ArrayLike | None = "auto",
    resample: float | None = None,
    method: str = "auto",
    *,
    volumes: ArrayLike | None = None,
    gradient: GradientRemover | str | bool = True,
    on_gradient: str | None = None,
    return_details: bool = False,
    verbose: Verbose = None,
    **options: Any,
) -> BaseRaw | Cleaning:
    """Remove the gradient artifact if there is one, resample if asked, and remove the pulse.

    This is :class:`ScannerCleaner` in one line.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, as the amplifier wrote it. It is not changed, and need not be loaded.
    marker : str | array-like | None
        The scanner's volume markers, as in :class:`GradientRemover`. They are only a hint.
    resample : float | None
        The sampling rate of the result in Hz. The band up to 0.41 of it is kept. None keeps the
        rate of ``raw``.
    method : str
        The method for the pulse artifact, as in :func:`remove_bcg`.
    volumes : array-like | None
        The user's word on each volume's onset in seconds, as in :class:`GradientRemover`.
    gradient : bool | "auto" | "aas" | GradientRemover
        The method for the gradient artifact, or a remover with other settings. False leaves the
        artifact in.
    on_gradient : "raise" | "warn" | "ignore" | None
        What to do if a gradient artifact remains. It is only a check. None warns, or with
        ``gradient=False`` raises an error.
    return_details : bool
        Whether to return a :class:`Cleaning`, with the fitted estimators and the recording at each
        step, which :func:`make_report` takes.
    verbose : bool | str | int | None
        The log level, as in MNE.
    **options
        Parameters of the pulse method's class, such as ``beats``, ``picks`` or ``references``.

    Returns
    -------
    mne.io.Raw | Cleaning
        The cleaned recording. What could not be cleaned is annotated ``BAD_gradient``.
    """
    cleaner = make_scanner_cleaner(
        marker,
        resample,
        method,
        volumes=volumes,
        gradient=gradient,
        on_gradient=on_gradient,
        **options,
    )
    cleaning = cleaner.set_params(verbose=verbose).clean(wrap_raw(raw, "Cleaning a recording"))
    return cleaning if return_details else cleaning.cleaned


def make_scanner_cleaner(
    marker: str | ArrayLike | None = "auto",
    resample: float | None = None,
    method: str = "auto",
    *,
    volumes: ArrayLike | None = None,
    gradient: GradientRemover | str | bool = True,
    on_gradient: str | None = None,
    **options: Any,
) -> ScannerCleaner:
    """Return the estimator that the arguments of ``clean_recording`` stand for, and check them."""
    if fixed := [name for name in _FIXED_OPTIONS if name in options]:
        raise ValueError(f"{fixed[0]} cannot be set when cleaning a whole recording. Leave it out.")
    cleaner = ScannerCleaner(
        gradient=gradient,
        resample=resample,
        pulse=make_cleaner(method, **options),
        marker=marker,
        volumes=volumes,
        on_gradient=on_gradient,
    )
    if options.get("n_jobs") and gradient and not isinstance(gradient, GradientRemover):
        cleaner.set_params(gradient__n_jobs=options["n_jobs"])
    cleaner.check_settings()
    return cleaner


def remove_bcg(
    raw: Instance, method: str = "auto", beats: BeatsLike = "auto", **options: Any
) -> Output:
    """Remove the pulse artifact from EEG that was recorded in an MRI scanner.

    Parameters
    ----------
    raw : mne.io.Raw | mne.Epochs | ndarray
        The data, with the gradient artifact removed.
    method : "auto" | "cse" | "aas" | "obs" | "sobi" | "infomax" | "fastica"
        ``"auto"`` is :class:`BCGRemover`. The next three are :class:`CSE`, :class:`AAS` and
        :class:`OBS`, and the last three are :class:`ICARemover` with that method.
    beats : str | Beats | array-like
        ``"auto"`` takes ``heartbeat`` annotations, else the ECG, else a finger pulse, else the EEG.
        Otherwise a channel's name, a :class:`Beats`, a log from :func:`read_physio`, or times in
        seconds from the first sample.
    **options
        Any parameter of the method's class, such as ``picks``, ``sfreq``, ``copy`` or ``verbose``.

    Returns
    -------
    mne.io.Raw | mne.Epochs | ndarray
        A cleaned copy.
    """
    return make_cleaner(method, beats=beats, **options).fit_transform(raw)
