"""The commands ``localize`` and ``separate``, for a stethoscope recording or a folder of them."""

from argparse import Namespace

from .._checks import check_number
from ..study.audio import AudioTask, Localization, Separation, printable, process_file
from ..study.audio_folder import AudioFolder, list_names
from .messages import print_message
from .progress import show_progress


def localize(args: Namespace) -> None:
    """Write the times of the heart sounds in a file, or in each file of a folder."""
    check_number("--min-confidence", args.min_confidence, 0, 1)
    run = _run_folder if args.file.is_dir() else _run_file
    run(Localization(args.beats, args.min_confidence, args.per_beat), args)


def separate(args: Namespace) -> None:
    """Write the heart sound and the lung sound of a file, or of each file of a folder."""
    run = _run_folder if args.file.is_dir() else _run_file
    run(Separation(), args)


def _run_file(task: AudioTask, args: Namespace) -> None:
    """Process one file, and print its summary and warnings."""
    name = printable(args.file.name)
    with show_progress(1, args.quiet) as progress:
        progress.start(name)
        summary, messages = process_file(task, args.file, args.output, args.report, args.overwrite)
        for message in messages:
            print_message("warning", f"{name}: {message}")
        written = ", ".join(str(path) for path in (args.output, args.report) if path is not None)
        progress.summary += [f"{name}: {summary}", f"Wrote {written}"]


def _run_folder(task: AudioTask, args: Namespace) -> None:
    """Process each file that is not done, and print its summary, error and warnings."""
    folder = AudioFolder(task, args.file, args.output, args.report, args.overwrite)
    failed = []
    with folder.opened() as waiting, show_progress(len(waiting) + 1, args.quiet) as progress:
        if n_done := folder.n_files - len(waiting):
            progress.summary.append(f"Done before: {n_done} of {folder.n_files} files.")
        for path in waiting:
            name = printable(path.name)
            progress.start(name)
            outcome = folder.process(path)
            if outcome.failed:
                print_message("error", outcome.text)
                failed.append(name)
            else:
                progress.summary.append(outcome.text)
            for message in outcome.warnings:
                print_message("warning", f"{name}: {message}")
        progress.start("Tables" if args.report is None else "Tables and report")
        progress.summary.append(folder.finish())
    if failed:
        raise ValueError(f"{len(failed)} of {folder.n_files} files failed: {list_names(failed)}")
