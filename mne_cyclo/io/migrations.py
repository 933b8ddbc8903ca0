"""Upgrading what earlier releases saved to the state that an estimator has now.

To change what an estimator learns, raise the version of its ``STATE``, and add a function here that
edits a ``SavedEstimator`` of the version before::

    @migration("AAS", "OBS", from_version=3)
    def _add_gains(saved: SavedEstimator) -> None:
        if saved.state is not None:
            saved.state["gains"] = np.empty(0)

A migration sees only dicts, lists, arrays, numbers, text and ``Beats``, so it never has to change.
An estimator inside another is upgraded and built first, so the outer one's migration leaves it be.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class SavedEstimator:
    """An estimator as a file holds it.

    Attributes
    ----------
    name : str
        Its public class.
    version : int
        The version of its state.
    params : dict
        The arguments of its constructor.
    state : dict | None
        The entries of its state, or None if it is not fitted.
    extras : dict
        Any other fitted attributes: those that the user has set, and ``estimators_`` after a fit to
        a list of recordings.
    """

    name: str
    version: int
    params: dict[str, Any]
    state: dict[str, Any] | None
    extras: dict[str, Any]


class NewerVersionError(Exception):
    """A file holds a state that only a later release knows."""


_Migration = Callable[[SavedEstimator], None]
_MIGRATIONS: dict[tuple[str, int], list[_Migration]] = defaultdict(list)


def migration(*names: str, from_version: int) -> Callable[[_Migration], _Migration]:
    """Register a step from one version of some estimators to the next. Steps run in order."""

    def register(function: _Migration) -> _Migration:
        for name in names:
            _MIGRATIONS[name, from_version].append(function)
        return function

    return register


def migrate(saved: SavedEstimator, version: int) -> None:
    """Bring a saved estimator to a version, in place."""
    if saved.version > version:
        raise NewerVersionError(f"version {saved.version} of {saved.name}")
    while saved.version < version:
        if not (steps := _MIGRATIONS.get((saved.name, saved.version))):
            raise ValueError(f"there is no version {saved.version} of {saved.name}")
        for step in steps:
            step(saved)
        saved.version += 1


# Version 1 is what files of format 1 hold: an estimator's attributes, by their names in 0.1.0.
# They arrive as the extras.

#: The internal classes that format 1 names. They are read as dicts.
FORMAT_1_RECORDS = (
    *("Model", "Modulation", "Paths", "Regressors"),
    *("Signature", "Sources", "Template", "Variation"),
)
_CLEANER = "artifact_found_ beats_ ch_names_ settings_ _scale _sfreq _fingerprint"
_WINDOWED = f"{_CLEANER} template_ times_ delay_ _signature _period"
_SPATIAL = f"{_CLEANER} n_components_ filters_ patterns_ scores_ cycle_freq_ _sources"
_EXTRACTOR = "filters_ patterns_ mean_ ch_names_ settings_ _n_given _channels"
#: The attributes of each estimator. The first is there only if its fit came to an end.
_FORMAT_1_ATTRIBUTES = {
    "AAS": _WINDOWED,
    "OBS": f"{_WINDOWED} components_",
    "BCGRemover": f"{_WINDOWED} kept_ freqs_ _model",
    "CSE": f"{_SPATIAL} segment_duration_",
    "ICARemover": f"{_SPATIAL} _n_lags",
    "PeriodicBSE": f"{_EXTRACTOR} periods_ beats_ costs_",
    "PeriodicSOBI": f"{_EXTRACTOR} periods_ lags_",
    "CyclicExtractor": f"{_EXTRACTOR} cycle_freqs_ scores_ beats_",
    "ConvolutiveBSS": "settings_ ch_names_ mixing_ mixing_sfreq_ delays_ costs_ n_iter_ converged_ "
    "_paths _channels",
    "ALE": "settings_ ch_names_ weights_ delay_ mean_ power_",
    "SSALocalizer": "settings_ ch_name_ segments_ labels_ confidence_ quality_ beats_",
    "TVARTracker": "settings_ beats_ sounds_ labels_ coefficients_ times_",
    "HeartLungSeparator": "settings_ ch_names_ method_ convolutive_ heart_source_",
}
_RENAMED = {"_sources": "candidates", "_n_given": "n_input_channels", "_paths": "filters"}
_UNUSED = ("_sfreq", "_period", "_n_lags")


@migration(*_FORMAT_1_ATTRIBUTES, from_version=1)
def _gather_state(saved: SavedEstimator) -> None:
    names = _FORMAT_1_ATTRIBUTES[saved.name].split()
    found = {name: saved.extras.pop(name) for name in names if name in saved.extras}
    if names[0] in found:
        saved.state = {
            _RENAMED.get(name, name.strip("_")): value
            for name, value in found.items()
            if name not in _UNUSED
        }


@migration("AAS", "OBS", "BCGRemover", "CSE", "ICARemover", "ALE", from_version=1)
def _add_input_names(saved: SavedEstimator) -> None:
    if saved.state is not None:
        saved.state["input_ch_names"] = None


@migration("AAS", "OBS", "BCGRemover", from_version=1)
def _complete_beat_locked_cleaner(saved: SavedEstimator) -> None:
    if (state := saved.state) is None:
        return
    if state.setdefault("signature", None) is not None:
        state["signature"]["reference"] = state["beats"].reference
    if not state["artifact_found"]:
        n_channels = len(state["ch_names"])
        state.update(template=np.zeros((n_channels, 0)), times=np.empty(0))
        state.setdefault("delay", np.nan)
        if saved.name == "OBS":
            state["components"] = np.zeros((n_channels, state["settings"]["n_components"], 0))
        if saved.name == "BCGRemover":
            state.update(model=None, kept=np.empty(0), freqs=np.empty(0))


@migration("CSE", "ICARemover", from_version=1)
def _complete_spatial_cleaner(saved: SavedEstimator) -> None:
    if (state := saved.state) is not None and not state["artifact_found"]:
        filters, patterns = np.empty((2, 0, len(state["ch_names"])))
        state.update(n_components=0, filters=filters, patterns=patterns, scores=np.empty(0))
        state.update(cycle_freq=np.nan, candidates=None)


@migration("PeriodicBSE", "CyclicExtractor", from_version=1)
def _rename_beats(saved: SavedEstimator) -> None:
    if saved.state is not None:
        saved.state["source_beats"] = saved.state.pop("beats")


@migration("SSALocalizer", "TVARTracker", from_version=1)
def _list_channels(saved: SavedEstimator) -> None:
    if saved.state is not None:
        name = saved.state.pop("ch_name", None)
        saved.state["ch_names"] = [] if name is None else [name]


@migration("AAS", "OBS", "BCGRemover", "CSE", "ICARemover", from_version=2)
def _add_findings(saved: SavedEstimator) -> None:
    if saved.state is not None:
        saved.state.update(warnings=[], suspect_spans=np.empty((0, 2)))


@migration("BCGRemover", from_version=2)
def _list_models(saved: SavedEstimator) -> None:
    if saved.state is not None:
        model = saved.state.pop("model")
        saved.state["models"] = [] if model is None else [model]
        saved.state.update(changes=np.empty(0), change_sizes=np.empty(0))


@migration("SSALocalizer", from_version=2)
def _add_naming_and_amplitudes(saved: SavedEstimator) -> None:
    if saved.state is not None:  # Neither can be measured without the audio.
        amplitudes = np.full(np.size(saved.state.get("labels", 0)), np.nan)
        saved.state.update(naming_confidence=np.nan, amplitudes=amplitudes, warnings=[])


@migration("SSALocalizer", from_version=3)
def _add_spans_and_runs(saved: SavedEstimator) -> None:
    if saved.state is not None:  # The file does not say where the recording was interrupted.
        saved.state.update(span_onsets=np.zeros(1), run_onsets=np.zeros(1), is_epoched=False)


@migration("HeartLungSeparator", from_version=2)
def _add_quality(saved: SavedEstimator) -> None:
    if saved.state is not None:
        saved.state.update(quality=np.nan, warnings=[])


@migration("PeriodicBSE", from_version=2)
def _add_subtraction(saved: SavedEstimator) -> None:
    if saved.state is not None:
        saved.state.update(warnings=[], qrs=None)


def _parameter_sets(saved: SavedEstimator) -> list[dict[str, Any]]:
    """Return the constructor's arguments and, if there was a fit, the settings that it recorded."""
    return [saved.params] if saved.state is None else [saved.params, saved.state["settings"]]


@migration("ALE", from_version=2)
def _rename_method_part_and_output(saved: SavedEstimator) -> None:
    for values in _parameter_sets(saved):
        algorithm = values.pop("algorithm")
        as_array = values.pop("as_array")
        values["method"] = values.get("method") or algorithm
        old_part = "residual" if values["output"] == "residual" else "enhanced"
        values["part"] = values.get("part") or old_part
        if values["output"] in ("enhanced", "residual"):
            values["output"] = "array" if as_array else "same"


@migration("ConvolutiveBSS", from_version=2)
def _rename_solver(saved: SavedEstimator) -> None:
    for values in _parameter_sets(saved):
        solver = values.pop("solver")
        values["method"] = values.get("method") or solver


@migration("ConvolutiveBSS", from_version=3)
def _add_segment_length(saved: SavedEstimator) -> None:
    if saved.state is not None:  # Both methods gave the Wiener inverse of their taps.
        saved.state["segment_length"] = None


@migration("ConvolutiveBSS", from_version=4)
def _add_ambiguous(saved: SavedEstimator) -> None:
    if saved.state is not None:  # The fit had not looked for a rival.
        saved.state["ambiguous"] = False


@migration("GradientRemover", from_version=1)
def _add_pulse_taken(saved: SavedEstimator) -> None:
    if saved.state is not None:  # It cannot be measured without the recording.
        saved.state["pulse_taken"] = np.nan


@migration("BCGRemover", from_version=3)
def _add_events_and_phase_gains(saved: SavedEstimator) -> None:
    for values in _parameter_sets(saved):
        values.update(events="auto", protect=None)
    if saved.state is not None:
        saved.state["events_kept"] = {}
        for model in saved.state["models"]:  # They cannot be predicted without the recording.
            model["phase_gains"] = {
                "of_correction": np.zeros((5, 10)),
                "of_signal": np.zeros((5, 10)),
            }


@migration("AAS", "OBS", "CSE", "ICARemover", from_version=3)
@migration("BCGRemover", from_version=4)
def _add_movements_and_odd_channels(saved: SavedEstimator) -> None:
    if saved.state is not None:  # Neither can be found without the recording.
        saved.state.update(movements=np.empty((0, 2)), odd_channels={})


@migration("PeriodicBSE", from_version=3)
@migration("CyclicExtractor", from_version=2)
def _add_source_labels(saved: SavedEstimator) -> None:
    if saved.state is not None:  # The hearts cannot be named without the recording.
        saved.state["source_labels"] = ["unknown"] * len(saved.state["filters"])
        saved.state.setdefault("warnings", [])
