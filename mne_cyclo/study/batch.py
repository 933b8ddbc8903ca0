"""``clean_study``: cleaning every EEG run of a BIDS data set, with resumption and in parallel."""

import importlib.util
import json
from collections.abc import Collection, Sequence
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from mne.utils import check_version

from .._checks import check_number
from .._log import log_level, logger, progress, warn
from .._typing import Verbose
from ..metrics.response import ResponsePeak
from ..pipeline.functions import make_scanner_cleaner
from ..pipeline.methods import make_cleaner, method_name
from . import workers
from .derivative import open_derivative
from .group_report import write_group_report
from .layout import Run, Settings, find_runs, named_again, passed_over
from .run_tables import with_misnamed_tables
from .runs import finished_row
from .summary import skipped_row, waiting_row, write_summary

#: The most processes that may be asked for. Chosen by judgement, to catch mistakes.
_MAX_JOBS = 1024
#: Earlier versions read no events from a table whose ``trial_type`` is n/a throughout.
_MIN_MNE_BIDS = "0.19"


def clean_study(
    bids_root: str | PathLike[str],
    derivatives: str | PathLike[str],
    method: str = "auto",
    *,
    volume_marker: str | None = None,
    gradient: str | bool = True,
    on_gradient: str | None = None,
    resample: float | None = None,
    event: str | Sequence[str] | None = None,
    response_window: tuple[float, float] | None = None,
    n_jobs: int | None = None,
    scheduler: "workers.Scheduler | None" = None,
    keep_names: bool = False,
    bads: str | Sequence[str] | None = None,
    again: str | Sequence[str] | None = None,
    overwrite: bool = False,
    verbose: Verbose = None,
    **options: Any,
) -> pd.DataFrame:
    """Remove any gradient artifact, and the pulse artifact, from every EEG run of a BIDS data set.

    Each run of the EEG-BIDS :footcite:p:`PernetEtAl2019` data set is fitted on its own, and is
    written as a derivative with its settings, its beats and volumes, cardiac regressors for fMRI
    and a report. ``cleaning.html`` reports on the whole study. A run that fails does not stop the
    others. A second call cleans only the runs that are missing, and those whose table of beats or
    of volumes has been edited. Such a table is used as given, and is never overwritten. This needs
    the ``bids`` extra.

    Parameters
    ----------
    bids_root : path-like
        The data set, which is never changed.
    derivatives : path-like
        A new or empty folder, or one that an earlier call wrote.
    method : "auto" | "cse" | "aas" | "obs" | "sobi" | "infomax" | "fastica"
        The method, as in :func:`remove_bcg`. ``"auto"`` is :class:`BCGRemover`, and the last three
        are :class:`ICARemover`.
    volume_marker : str | None
        The event that marks each fMRI volume. The gradient artifact is found without it too.
    gradient : bool | "auto" | "aas"
        The method for the gradient artifact. False leaves that artifact in.
    on_gradient : "raise" | "warn" | "ignore" | None
        What to do if a gradient artifact remains, as in :func:`clean_recording`. An error fails
        that run, and a warning makes it doubtful.
    resample : float | None
        The sampling rate of the results in Hz. A run is then read in pieces, and is never in memory
        at its original rate. None keeps the rate of each run.
    event : str | list of str | None
        The stimuli whose evoked responses the reports show, in the runs that have them.
    response_window : tuple of float | None
        The seconds after ``event`` in which its response peaks. None is the window of the P100.
    n_jobs : int | None
        The number of runs to clean at once, each in its own process. None is 1, and -1 is one for
        each core.
    scheduler : str | distributed.Client | distributed.deploy.Cluster | None
        A Dask cluster to use instead of ``n_jobs``. Its workers must see both folders at the same
        paths.
    keep_names : bool
        Whether to name the results like their sources, without ``desc-cleaned``. Tools that expect
        raw BIDS data, such as MNE-BIDS-Pipeline, then read the derivative as it is.
    bads : list of str | None
        Channels that are bad in every run, besides those that its ``channels.tsv`` marks.
    again : list of str | None
        Finished runs to clean again with the same settings, each named by whole entities, such as
        ``"sub-01"`` or ``"sub-02_task-rest"``.
    overwrite : bool
        Whether to clean all finished runs again. It is required if the settings have changed. It
        has no effect together with ``again``.
    verbose : bool | str | int | None
        The log level, as in MNE.
    **options
        Parameters of the method's class, such as ``beats`` (a source or a channel) or ``preserve``.

    Returns
    -------
    pandas.DataFrame
        A row for each run, also written to ``cleaning.tsv``. Its ``status`` is ``"ok"``,
        ``"doubtful"``, ``"failed"`` or, for a recording that BIDS does not take for a run,
        ``"skipped"``. Its ``remarks`` say why.

    References
    ----------
    .. footbibliography::
    """
    if not all(map(importlib.util.find_spec, ("mne_bids", "pybv"))):
        raise ImportError("A study needs the bids extra: pip install 'mne-cyclo[bids]'")
    if not check_version("mne_bids", _MIN_MNE_BIDS):
        raise ImportError(f"A study needs mne-bids {_MIN_MNE_BIDS} or later. Upgrade it.")
    check_number("n_jobs", n_jobs, -_MAX_JOBS, _MAX_JOBS, whole=True, also=[None])
    if n_jobs == 0 or (n_jobs is not None and scheduler is not None):
        raise ValueError("Give either a number of jobs other than 0, or a scheduler.")
    settings = _make_settings(method, volume_marker, resample, _as_names("event", event), options)
    make_scanner_cleaner(gradient=gradient, on_gradient=on_gradient)
    if not isinstance(gradient, str | bool):
        raise ValueError("For a study, gradient must be True, False, 'auto' or 'aas'.")
    if gradient not in (True, "auto"):
        settings["gradient"] = gradient
    if response_window is not None:
        window = ResponsePeak.from_arguments(response_window, "auto").window
        settings["response_window"] = list(window)
    if keep_names:
        settings["keep_names"] = True
    if bads := _as_names("bads", bads):
        settings["bads"] = sorted(set(bads))
    again = _as_names("again", again)
    root, folder = Path(bids_root).resolve(), Path(derivatives).resolve()
    runs = named_again(find_runs(root, folder, keep_names), again)
    skipped = {
        Run(name, root, folder): why for name, why in passed_over(root, folder, runs).items()
    }

    with log_level(verbose), ExitStack() as stack:
        client = None if scheduler is None else workers.connect(scheduler, stack)
        stack.enter_context(open_derivative(runs, _as_recorded(settings), overwrite and not again))
        by_name = {run.name: run for run in runs}
        rows = {
            run.name: with_misnamed_tables(run, finished_row(run) or waiting_row(run))
            for run in runs
        }
        rows |= {run.name: skipped_row(run, reason) for run, reason in skipped.items()}
        waiting = [run for run in runs if rows[run.name]["status"] == "waiting"]
        logger.info(f"Found {len(runs)} runs, of which {len(runs) - len(waiting)} are done.")
        bar = stack.enter_context(progress(len(waiting), "Cleaning", delay=0))
        table = write_summary(folder, rows.values())
        settings["on_gradient"] = on_gradient  # A check changes no result, so it is not recorded.
        if client is None:
            new_rows = workers.clean_with_joblib(waiting, settings, n_jobs)
        else:
            new_rows = workers.clean_with_dask(waiting, settings, client)
        for row in stack.enter_context(closing(new_rows)):
            rows[row["run"]] = with_misnamed_tables(by_name[row["run"]], row)
            table = write_summary(folder, rows.values())  # so it is current if the call is killed
            bar.update()
        write_group_report([*runs, *skipped], table)
        for row in rows.values():
            if row["status"] == "failed":
                warn(f"{row['run']} failed. {row['remarks']}")
            elif row["status"] == "skipped":
                warn(f"{row['run']} was skipped. {row['remarks']}")
    return table


def _as_names(parameter: str, value: str | Sequence[str] | None) -> list[str]:
    names = [value] if isinstance(value, str) else value
    if names is None:
        return []
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"{parameter} must be a list of names; got {value!r}.")
    return list(names)


def _make_settings(
    method: str,
    volume_marker: str | None,
    resample: float | None,
    events: list[str],
    options: dict[str, Any],
) -> Settings:
    """Check the settings once for all runs, and return them as JSON types."""
    if "volumes" in options:
        raise ValueError("Volume times belong to one run. For a study, name their marker.")
    if not isinstance(options.get("beats", ""), str):
        raise ValueError("Beat times belong to one run. For a study, name a source or a channel.")
    make_scanner_cleaner("auto", resample, method, **options)
    try:
        options = json.loads(json.dumps(options))
    except TypeError as error:
        raise ValueError(f"A study's settings must be numbers, text or lists ({error}).") from error
    settings = {
        "method": method_name(method),
        "volume_marker": volume_marker,
        "event": events[0] if len(events) == 1 else events or None,
        "options": options,
    }
    return settings if resample is None else settings | {"resample": float(resample)}


def _as_recorded(settings: Settings) -> Settings:
    """Return the settings in the form that the folder records, and that must match to resume.

    Options at their defaults are left out, so that spelling one out does not prevent resuming.
    """
    defaults = make_cleaner(settings["method"]).get_params()
    changed = {
        name: value for name, value in settings["options"].items() if value != defaults[name]
    }
    return settings | {"options": changed}
