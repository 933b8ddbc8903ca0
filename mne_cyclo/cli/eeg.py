"""The commands ``clean``, ``compare`` and ``demo``, for one EEG recording."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._typing import Array
from ..gradient.remover import GradientRemover
from ..io.beats import read_beats
from ..io.eeg import check_eeg_target
from ..io.physio import is_physio_name, read_physio
from ..io.volumes import read_volumes
from ..metrics.evoked import P100_WINDOW
from ..metrics.response import ResponsePeak
from ..pipeline.functions import make_scanner_cleaner
from ..pipeline.methods import make_cleaner
from ..rhythm.beats import Beats
from ..rhythm.physio_log import PHYSIO, PhysioLog
from ..rhythm.sources import SOURCES
from ..study.demo import run_demo
from ..study.one_file import ResultPaths, beside, check_is_recording, clean_file, compare_file
from .outputs import FIGURE_EXTENSIONS, REPORT_EXTENSIONS, TABLE_EXTENSIONS, check_output
from .progress import show_progress

#: A value of ``--beats`` with one of these extensions is a file, even if it does not exist.
_BEAT_FILE_EXTENSIONS = (".txt", ".csv", ".tsv")
#: The flags that are parameters of ``BCGRemover`` alone.
_REMOVER_FLAGS = ("references", "preserve", "protect")


def clean(args: Namespace) -> None:
    """Clean one recording, and write it with a figure and, if asked for, a report."""
    check_is_recording(args.file)
    if args.keep_names:
        raise ValueError("--keep-names is for a BIDS data set. Name this file's result with -o.")
    if args.again:
        raise ValueError("--again names runs of a BIDS data set. For one file, use --overwrite.")
    if args.scheduler is not None:
        raise ValueError("--scheduler distributes the runs of a BIDS data set; this is one file.")
    check_eeg_target(args.output, args.overwrite, [args.file])
    figure = None if args.no_figure else args.figure or beside(args.output, ".png")
    check_output(figure, FIGURE_EXTENSIONS, args)
    check_output(args.report, REPORT_EXTENSIONS, args)
    given = tuple(Path(name) for name in (args.beats, args.volumes) if name is not None)
    paths = ResultPaths(args.output, figure, args.report, args.overwrite, given)
    peak = _response_peak(args)
    cleaner = make_scanner_cleaner(
        method=args.method,
        volumes=_volumes(args),
        n_jobs=args.jobs,
        **_step_options(args),
        **cleaner_options(args),
    )
    with show_progress(4 if args.report is None else 5, args.quiet) as progress:
        progress.summary += clean_file(
            args.file, cleaner, paths, args.event, peak, progress.start, args.bads
        )


def compare(args: Namespace) -> None:
    """Compare several methods on one recording."""
    check_output(args.report, REPORT_EXTENSIONS, args)
    check_output(args.table, TABLE_EXTENSIONS, args)
    options, steps = _options_for_all_methods(args), _step_options(args)
    own = _remover_options(args, args.methods)
    methods = [
        make_cleaner(name, on_gradient="ignore", **options, **own) if name == "auto" else name
        for name in args.methods
    ]
    if (volumes := _volumes(args)) is not None and steps["gradient"]:
        steps["gradient"] = GradientRemover(volumes=volumes)
    with show_progress(2 if args.report is None else 3, args.quiet) as progress:
        progress.summary += compare_file(
            args.file,
            methods,
            args.event,
            table=args.table,
            report=args.report,
            overwrite=args.overwrite,
            start_step=progress.start,
            response_window=_response_peak(args).window,
            bads=args.bads,
            **options,
            **steps,
        )


def demo(args: Namespace) -> None:
    """Clean a simulated scanner file, and compare the result with the ground truth."""
    with show_progress(5, args.quiet) as progress:
        progress.summary += run_demo(args.output, args.overwrite, progress.start)


def cleaner_options(args: Namespace) -> dict[str, Any]:
    """Return the cleaner's parameters that the flags of ``clean`` stand for."""
    return _options_for_all_methods(args) | _remover_options(args, [args.method])


def _options_for_all_methods(args: Namespace) -> dict[str, Any]:
    return {"beats": _parse_beats(args)} | ({"picks": args.picks} if args.picks else {})


def _remover_options(args: Namespace, methods: Sequence[str]) -> dict[str, Any]:
    """Return the parameters that only ``BCGRemover`` has, which must be among the methods."""
    given = {name: value for name in _REMOVER_FLAGS if (value := getattr(args, name)) is not None}
    if given and "auto" not in methods:
        raise ValueError(f"Only the method auto can use --{min(given)}.")
    return given


def _volumes(args: Namespace) -> Array | None:
    return None if args.volumes is None else read_volumes(args.volumes)


def _step_options(args: Namespace) -> dict[str, Any]:
    """Return what ``clean`` and ``compare`` say of the steps before the removal of the pulse."""
    return {
        "marker": "auto" if args.volume_marker is None else args.volume_marker,
        "gradient": not args.no_gradient,
        "resample": args.resample,
        "on_gradient": args.on_gradient,
    }


def _parse_beats(args: Namespace) -> Beats | PhysioLog | str:
    """Return the beats or the log that ``--beats`` names, or else its source or channel name."""
    value = args.beats
    path = Path(value)
    is_file = value not in (*SOURCES, PHYSIO) and path.is_file()
    if is_physio_name(path) and (is_file or path.suffix):
        return read_physio(path)
    if path.suffix.lower() in _BEAT_FILE_EXTENSIONS or is_file:
        column = args.beat_column
        index = int(column) if column and column.isdecimal() else column
        return read_beats(value, column=index, event=args.beat_event)
    if args.beat_column is not None:
        raise ValueError("--beat-column describes a table. Name that with --beats.")
    if args.beat_event is not None and value not in ("auto", "annotations"):
        raise ValueError(f"--beat-event and --beats {value} name two sources. Leave one out.")
    return args.beat_event or value


def _response_peak(args: Namespace) -> ResponsePeak:
    return ResponsePeak.from_arguments(args.response_window or P100_WINDOW, "auto")
