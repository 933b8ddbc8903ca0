"""``ScannerCleaner``: the steps of ``steps.py`` as one scikit-learn estimator."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any, Self, TypeAlias

import mne
import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option, is_auto
from .._estimator import Estimator
from .._log import held_warnings, log_level, warn
from .._state import COMMON_ENTRIES, INPUT_CH_NAMES, TEXT, ArrayOf, ListOf, Optional, State, Value
from .._typing import Array, Verbose
from ..bcg.base import Cleaner
from ..containers import Container
from ..containers.types import Picks
from ..containers.wrapping import wrap_as_raw
from ..gradient.findings import describe_bad_spans
from ..gradient.guard import ON_GRADIENT
from ..gradient.remover import GRADIENT_METHODS, GradientRemover
from ..gradient.survey import Survey
from ..rhythm import FoundBeats
from ..rhythm.beats import BeatsLike
from ..rhythm.limits import MIN_SFREQ
from .cleaning import Cleaning
from .methods import make_cleaner
from .steps import Steps, run_steps

#: One recording, or the runs of one person.
Recordings: TypeAlias = BaseRaw | Array | Container | Sequence[BaseRaw]
_Beats: TypeAlias = BeatsLike | FoundBeats | None
_PURPOSE = "Cleaning a recording"


class ScannerCleaner(Estimator):
    """Remove the gradient artifact if there is one, resample, and remove the pulse artifact.

    The order of the steps is that of :footcite:t:`NiazyEtAl2005`. The scans and the beats are each
    found once, and handed to the step that subtracts them. If the pulse artifact has leaked into
    the estimate of the gradient artifact, as in short scans, both are estimated a second time. A
    Raw that is not loaded is read in pieces: with ``resample``, the data are never in memory at
    their original rate.

    ``fit`` learns what the pulse cleaner carries over to other runs of the same person.
    ``transform`` finds the scans, the gradient artifact and the beats in the data that it is given.
    The parameters of the steps are nested, as in ``set_params(pulse__preserve=0.9)``.

    Parameters
    ----------
    gradient : GradientRemover | "auto" | "aas" | bool
        The remover of the gradient artifact, or its method. True is ``"auto"``. False leaves the
        artifact in, as does None.
    resample : float | None
        The sampling rate of the result in Hz. The band up to 0.41 of it is kept. None keeps the
        rate of the recording.
    pulse : BCGRemover | AAS | OBS | CSE | ICARemover | str | bool
        The cleaner of the pulse artifact, or its name as in :func:`remove_bcg`. True is ``"auto"``.
        False leaves the artifact in, as does None.
    marker : str | array-like | None
        The scanner's volume markers, as in :class:`GradientRemover`. ``"auto"`` leaves the choice
        to ``gradient``. If no gradient artifact is removed, they still give the volumes.
    volumes : array-like | None
        The user's word on each volume's onset in seconds, as in :class:`GradientRemover`.
    on_gradient : "raise" | "warn" | "ignore" | None
        What to do if a gradient artifact remains when the beats are to be found. It is only a
        check. None does as ``pulse`` says, but only warns once the gradient step has run.
    picks : str | list | slice | None
        The channels whose pulse artifact is removed. None leaves the choice to ``pulse``.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    output : "same" | "array"
        Return the type that came in, or its data.
    verbose : bool | str | int | None
        The log level, as in MNE. It also decides whether the warnings of the steps are shown.

    Attributes
    ----------
    gradient_ : GradientRemover | None
        The fitted remover, or None if no gradient artifact was removed.
    pulse_ : BCGRemover | AAS | OBS | CSE | ICARemover | None
        The fitted cleaner, whose ``beats_`` are the beats. It is None with ``pulse=False``.
    volumes_ : ndarray, shape (n_volumes,)
        The onset of each volume in seconds from the first sample: from the gradient artifact, or
        else from the markers.
    movements_ : ndarray, shape (n_movements, 2)
        The start and stop in seconds of each movement that is left in the data, as ``pulse_`` has
        found them. With ``pulse=False`` none are looked for.
    warnings_ : list of str
        What ``fit`` has warned of.
    ch_names_ : list of str
        The channels that the last step cleans.
    settings_ : dict
        The settings, nested ones too, and the package's ``version``.

    See Also
    --------
    clean_recording : The same in one line.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import BCGRemover, ScannerCleaner
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> settings = {"duration": 30, "sfreq": 1000, "n_channels": 12, "random_state": 0}
    >>> scan = simulate_scanner_eeg(gradient=True, **settings)
    >>> cleaner = ScannerCleaner(resample=250, pulse=BCGRemover(preserve=0.95), verbose=False)
    >>> cleaner.fit_transform(scan.raw).info["sfreq"]
    250.0
    >>> len(cleaner.volumes_) == len(scan.volumes)
    True
    """

    STATE = State(
        1,
        **COMMON_ENTRIES,
        input_ch_names=INPUT_CH_NAMES,
        gradient=Optional(Value(GradientRemover)),
        pulse=Optional(Value(Cleaner)),
        volumes=ArrayOf(None),
        warnings=ListOf(TEXT),
    )

    def __init__(
        self,
        *,
        gradient: GradientRemover | str | bool | None = True,
        resample: float | None = None,
        pulse: Cleaner | str | bool | None = True,
        marker: str | ArrayLike | None = "auto",
        volumes: ArrayLike | None = None,
        on_gradient: str | None = None,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        verbose: Verbose = None,
    ) -> None:
        self.gradient = gradient
        self.resample = resample
        self.pulse = pulse
        self.marker = marker
        self.volumes = volumes
        self.on_gradient = on_gradient
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.verbose = verbose

    @property
    def movements_(self) -> Array:
        """The movements that ``pulse_`` has found, in seconds, shape (n_movements, 2)."""
        check_is_fitted(self)
        return np.empty((0, 2)) if self.pulse_ is None else self.pulse_.movements_

    def clean(
        self, X: BaseRaw | Array | Container, *, survey: Survey | None = None, beats: _Beats = None
    ) -> Cleaning:
        """Fit new steps to a recording, and return all that they made. This estimator is unchanged.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            The recording, as the amplifier wrote it. It is not changed.
        survey : Survey | None
            Its scans, from :meth:`GradientRemover.find_scans`. None finds them.
        beats : str | Beats | FoundBeats | array-like | None
            Its beats, in any form that the pulse cleaner takes. None leaves them to that.

        Returns
        -------
        Cleaning
            The recording at each step and the fitted steps, which :func:`make_report` takes.
        """
        if _as_runs(X, None, None):
            raise TypeError("clean takes one recording. Call it for each run.")
        return self._run(X, self._steps(), survey, beats)

    def fit(
        self, X: Recordings, y: Any = None, *, survey: Survey | None = None, beats: _Beats = None
    ) -> Self:
        """Learn what carries over to other runs of the same person.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times) | list of mne.io.Raw
            The recording, as the amplifier wrote it. A list of runs is joined, and the fitted times
            count on through them.
        y : None
            Ignored.
        survey, beats
            As in :meth:`clean`.

        Returns
        -------
        self
            The fitted cleaner.
        """
        if runs := _as_runs(X, survey, beats):
            if self.volumes is not None:
                raise ValueError("volumes belong to one recording. Pass that one alone.")
            X = mne.concatenate_raws([run.copy() for run in runs], verbose=False)
        self._fit(X, survey, beats)
        return self

    def transform(
        self, X: Recordings, *, survey: Survey | None = None, beats: _Beats = None
    ) -> Any:
        """Remove both artifacts.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times) | list of mne.io.Raw
            A recording with the channels of the fitted one, or a list of them.
        survey, beats
            As in :meth:`clean`.

        Returns
        -------
        mne.io.Raw | ndarray | list
            The cleaned data. In a Raw, what could not be cleaned is annotated ``BAD_gradient``.
        """
        check_is_fitted(self)
        if runs := _as_runs(X, survey, beats):
            return [self.transform(run) for run in runs]
        steps = self._steps()
        if type(steps.pulse) is not type(self.pulse_):
            raise ValueError("pulse has been changed since the fit. Fit again.")
        if steps.pulse is not None and self.pulse_ is not None:
            fitted = copy(self.pulse_).set_params(on_gradient=steps.pulse.on_gradient)
            steps = replace(steps, pulse=fitted)
        return self._output(X, self._run(X, steps, survey, beats))

    def fit_transform(
        self, X: Recordings, y: Any = None, *, survey: Survey | None = None, beats: _Beats = None
    ) -> Any:
        """Fit and clean, in one pass.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times) | list of mne.io.Raw
            The recording, as the amplifier wrote it. A list of runs is joined for the fit.
        y : None
            Ignored.
        survey, beats
            As in :meth:`clean`.

        Returns
        -------
        mne.io.Raw | ndarray | list
            The cleaned data. In a Raw, what could not be cleaned is annotated ``BAD_gradient``.
        """
        if _as_runs(X, survey, beats):
            with held_warnings():  # Each run gives its own, with its own times.
                self.fit(X)
            return self.transform(X)
        return self._output(X, self._fit(X, survey, beats))

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A step that is given by name becomes an estimator to take its own.

        Parameters
        ----------
        **params
            The parameters, such as ``resample=250`` or ``pulse__preserve=0.9``.

        Returns
        -------
        self
            The cleaner.
        """
        for name, make in (("gradient", _make_gradient), ("pulse", _make_pulse)):
            step = params.get(name, getattr(self, name))
            if not isinstance(step, Estimator) and any(k.startswith(f"{name}__") for k in params):
                params[name] = make(step)
                if params[name] is None:
                    raise ValueError(f"{name}={step} leaves that step out, so it has no settings.")
        return super().set_params(**params)

    def check_settings(self) -> None:
        """Refuse bad settings, those of the steps too, before there are any data."""
        self._steps()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _steps(self) -> Steps:
        """Check the settings, and return them with a new estimator for each step."""
        check_number("resample, in Hz,", self.resample, MIN_SFREQ, also=[None])
        check_option("on_gradient", self.on_gradient, (*ON_GRADIENT, None))
        check_option("output", self.output, ("same", "array"))
        gradient, pulse = _make_gradient(self.gradient), _make_pulse(self.pulse)
        if gradient is not None:
            gradient.set_params(copy=True, output="same")  # The input is never changed.
            if not is_auto(self.marker):
                gradient.set_params(marker=self.marker)
            if self.volumes is not None:
                gradient.set_params(volumes=self.volumes)
            gradient.check_settings()
        if pulse is not None:
            if self.picks is not None:
                pulse.set_params(picks=self.picks)
            pulse.check_settings()
            if pulse.output != "same" or not pulse.copy:
                raise ValueError(
                    f"output and copy cannot be set for the {type(pulse).__name__} that is a step "
                    "in cleaning a whole recording. Leave them out."
                )
        return Steps(
            marker=self.marker,
            volumes=self.volumes,
            gradient=gradient,
            resample=self.resample,
            on_gradient=self.on_gradient,
            pulse=pulse,
        )

    def _run(self, X: Recordings, steps: Steps, survey: Survey | None, beats: _Beats) -> Cleaning:
        with log_level(self.verbose):
            return run_steps(wrap_as_raw(X, self.sfreq, _PURPOSE), steps, survey, beats)

    def _fit(self, X: Recordings, survey: Survey | None, beats: _Beats) -> Cleaning:
        self._forget_fit()
        steps = self._steps()
        cleaning = self._run(X, steps, survey, beats)
        assert cleaning.survey is not None
        last_step = cleaning.cleaner or cleaning.gradient
        self.gradient_ = cleaning.gradient
        self.pulse_ = cleaning.cleaner
        self.volumes_ = cleaning.survey.volumes
        self.warnings_ = list(cleaning.warnings)
        self.ch_names_ = [] if last_step is None else list(last_step.ch_names_)
        self._input_ch_names = list(cleaning.source.ch_names)
        self.settings_ = self._resolve_settings(
            cleaning.survey.sfreq,
            **_step_settings("gradient", steps.gradient),
            **_step_settings("pulse", steps.pulse),
        )
        return cleaning

    def _output(self, X: Recordings, cleaning: Cleaning) -> BaseRaw | Array:
        is_raw = isinstance(X, BaseRaw | Container)
        if is_raw and self.output == "same":
            return cleaning.cleaned
        if cleaning.gradient is not None and len(cleaning.gradient.bad_spans_):
            # An array has no annotations, so even the briefest span needs its warning.
            message = describe_bad_spans(cleaning.gradient.bad_spans_)
            if message not in cleaning.warnings:
                with log_level(self.verbose):
                    warn(message)
        data = cleaning.cleaned.get_data()
        if is_raw:
            return data
        given = np.asarray(X)
        data = data.astype(np.float32) if given.dtype == np.float32 else data
        return data.reshape(*given.shape[:-1], -1)


def _make_gradient(step: GradientRemover | str | bool | None) -> GradientRemover | None:
    if isinstance(step, GradientRemover):
        return clone(step)
    check_option(
        "gradient, unless it is a GradientRemover,", step, (True, False, None, *GRADIENT_METHODS)
    )
    return GradientRemover(method=step if isinstance(step, str) else "auto") if step else None


def _make_pulse(step: Cleaner | str | bool | None) -> Cleaner | None:
    if isinstance(step, Cleaner):
        return clone(step)
    if not isinstance(step, str | bool | None):
        raise TypeError(f"pulse must be a cleaner such as BCGRemover(), or its name; got {step!r}.")
    return None if step in (False, None) else make_cleaner("auto" if step is True else str(step))


def _step_settings(name: str, step: Estimator | None) -> dict[str, Any]:
    """Return a step's class and its parameters as plain values, under their nested names."""
    if step is None:
        return {name: None}
    nested = {f"{name}__{key}": value for key, value in step.get_params().items()}
    return {name: type(step).__name__, **nested}


def _as_runs(X: Recordings, survey: Survey | None, beats: _Beats) -> list[BaseRaw]:
    """Return the Raws of a list of them, and none for any other input."""
    if not (isinstance(X, list | tuple) and X and all(isinstance(run, BaseRaw) for run in X)):
        return []
    if survey is not None or beats is not None:
        raise ValueError("survey= and beats= belong to one recording. Pass that one alone.")
    return list(X)
