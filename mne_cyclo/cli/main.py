"""The entry point and the argument parser.

NumPy, MNE and Matplotlib are imported only when a command runs, so that help appears at once.
"""

import argparse
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module

from .._version import __version__
from .arguments.audio import add_localize, add_separate
from .arguments.eeg import add_clean, add_compare, add_demo
from .arguments.live import add_live
from .messages import WarningPrinter, print_message

#: The exit status for unusable input, and that for Ctrl-C (128 + SIGINT, as in a shell).
_EXIT_ERROR = 1
_EXIT_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 1 for unusable input, or 130 if interrupted."""
    args = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = WarningPrinter()
            _run_command(args)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "There is too little memory."  # a MemoryError may have no text
        print_message("error", message)
        return _EXIT_ERROR
    except KeyboardInterrupt:
        print("mne-cyclo: interrupted.", file=sys.stderr)
        return _EXIT_INTERRUPTED
    return 0


def _run_command(args: argparse.Namespace) -> None:
    """Import the command's module, and call the function that has the command's name."""
    import matplotlib

    from .._log import log_level

    matplotlib.use("agg")
    if args.command in ("localize", "separate"):
        module = "audio"
    elif args.command == "live":
        module = "live"
    elif args.command == "clean" and (args.file / "dataset_description.json").is_file():
        module = "study"
    else:
        module = "eeg"
    with log_level("warning"):
        command = getattr(import_module(f".{module}", __package__), args.command)
        command(args)


def make_parser() -> ArgumentParser:
    """Return the parser of all commands."""
    parser = ArgumentParser(
        prog="mne-cyclo",
        description="Remove the gradient and pulse (BCG) artifacts from EEG recorded in an MRI "
        "scanner, and separate heart from lung sounds in stethoscope audio.",
    )
    parser.add_argument("--version", action="version", version=f"mne-cyclo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("demo", add_demo, "clean a simulated scanner file, and write a figure and a report"),
        ("clean", add_clean, "remove gradient and pulse artifacts from a file or a BIDS data set"),
        ("compare", add_compare, "compare how much artifact methods remove, and EEG they keep"),
        ("live", add_live, "clean an LSL stream, or a replayed file, and publish the result"),
        ("localize", add_localize, "find the heart sounds S1 and S2 in stethoscope audio"),
        ("separate", add_separate, "separate heart from lung sounds in stethoscope audio"),
    ):
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence)
        add_arguments(command)
        command.add_argument("--overwrite", action="store_true", help="replace existing files")
        command.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
    return parser
