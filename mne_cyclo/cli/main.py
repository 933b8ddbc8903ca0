"""The entry point and the argument parser.

NumPy, MNE and Matplotlib are imported only when a command runs, so that help appears at once.
"""

import argparse
import gc
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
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
            # A caller that gives the arguments goes on running, and keeps its garbage collector.
            with _lasting_objects() if argv is None else nullcontext():
                command = _import_command(args)
            _run_command(command, args)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "There is too little memory."  # a MemoryError may have no text
        print_message("error", message)
        return _EXIT_ERROR
    except KeyboardInterrupt:
        print("mne-cyclo: interrupted.", file=sys.stderr)
        return _EXIT_INTERRUPTED
    return 0


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Hide from the garbage collector all that a block makes, such as the libraries' classes.

    Searching those, while they are imported and again at the exit, takes a quarter of the start-up.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _import_command(args: argparse.Namespace) -> Callable[[argparse.Namespace], None]:
    """Import the command's module, and return the function that has the command's name."""
    import matplotlib

    matplotlib.use("agg")
    if args.command in ("localize", "separate"):
        module = "audio"
    elif args.command == "live":
        module = "live"
    elif args.command == "clean" and (args.file / "dataset_description.json").is_file():
        module = "study"
    else:
        module = "eeg"
    return getattr(import_module(f".{module}", __package__), args.command)


def _run_command(command: Callable[[argparse.Namespace], None], args: argparse.Namespace) -> None:
    from .._log import log_level

    with log_level("warning"):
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
