"""The entry point and the argument parser.

NumPy, MNE and Matplotlib are imported only when a command runs, so that help appears at once.
"""

import argparse
import sys
import warnings
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from .._version import __version__
from ..pipeline.methods import COMPARED_BY_DEFAULT, METHODS

#: The exit status for unusable input, and that for Ctrl-C (128 + SIGINT, as in a shell).
_EXIT_ERROR = 1
_EXIT_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 1 for unusable input, or 130 if interrupted."""
    args = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            _run_command(args)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error) or "There is too little memory."  # a MemoryError may have no text
        print(f"mne-cyclo: error: {message}", file=sys.stderr)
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


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning as one line, without breaking the progress bar."""
    from tqdm import tqdm

    tqdm.write(f"mne-cyclo: warning: {message}", file=sys.stderr)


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
        ("demo", _add_demo, "clean a simulated scanner file, and write a figure and a report"),
        ("clean", _add_clean, "remove gradient and pulse artifacts from a file or a BIDS data set"),
        ("compare", _add_compare, "compare how much artifact methods remove, and EEG they keep"),
        ("live", _add_live, "clean an LSL stream, or a replayed file, and publish the result"),
        ("localize", _add_localize, "find the heart sounds S1 and S2 in stethoscope audio"),
        ("separate", _add_separate, "separate heart from lung sounds in stethoscope audio"),
    ):
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence)
        add_arguments(command)
        command.add_argument("--overwrite", action="store_true", help="replace existing files")
        command.add_argument(
            "-q", "--quiet", action="store_true", help="print only warnings and errors"
        )
    return parser


def _add_demo(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER",
        help="where to write (default: a new folder, mne-cyclo-demo)",
    )  # fmt: skip


def _add_clean(parser: ArgumentParser) -> None:
    _add_eeg_arguments(parser, "a recording (FIF, BrainVision, EDF, EEGLAB, ...) or a BIDS root")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT",
        help="the cleaned recording: .fif, .vhdr, .edf or .set; for a BIDS data set, a folder",
    )  # fmt: skip
    parser.add_argument(
        "--method", type=str.lower, choices=tuple(METHODS), default="auto",
        help="for the pulse: auto is BCGRemover (default); cse is cyclostationary source "
        "extraction, aas average artifact subtraction, and obs optimal basis sets; sobi, infomax "
        "and fastica remove independent components",
    )  # fmt: skip
    parser.add_argument(
        "--references", nargs="+", metavar="CHANNEL",
        help="carbon-wire loops or motion sensors, for --method auto",
    )  # fmt: skip
    parser.add_argument(
        "--volumes", type=Path, metavar="FILE",
        help="a table of the onset of every fMRI volume in seconds, which are used as given",
    )  # fmt: skip
    parser.add_argument(
        "--keep-names", action="store_true",
        help="name the results of a data set like their sources, without desc-cleaned, so that "
        "MNE-BIDS-Pipeline reads them as they are",
    )  # fmt: skip
    workers = parser.add_mutually_exclusive_group()
    workers.add_argument(
        "--jobs", type=int, metavar="N",
        help="runs of a data set to clean at once, or threads for one file; -1 uses all cores",
    )  # fmt: skip
    workers.add_argument(
        "--scheduler", metavar="ADDRESS", help="clean the runs of a data set on this Dask cluster"
    )
    figure = parser.add_mutually_exclusive_group()
    figure.add_argument(
        "--figure", type=Path, metavar="FILE",
        help="the before-and-after figure (default: OUT with the extension .png)",
    )  # fmt: skip
    figure.add_argument("--no-figure", action="store_true", help="write no figure")


def _add_compare(parser: ArgumentParser) -> None:
    _add_eeg_arguments(parser, "a recording (FIF, BrainVision, EDF, EEGLAB, ...)")
    parser.add_argument(
        "--methods", nargs="+", type=str.lower, choices=tuple(METHODS), metavar="NAME",
        default=list(COMPARED_BY_DEFAULT),
        help=f"any of {', '.join(METHODS)} (default: {' '.join(COMPARED_BY_DEFAULT)})",
    )  # fmt: skip
    parser.add_argument("--table", type=Path, metavar="T.tsv", help="also write the table")


def _add_live(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="STREAM", help="the name of an LSL stream, or a recording to replay"
    )
    parser.add_argument(
        "--latency", type=float, default=0.05, metavar="S",
        help="the longest delay that the cleaning adds, in seconds (default: 0.05)",
    )  # fmt: skip
    parser.add_argument(
        "--resample", type=float, metavar="HZ",
        help="the sampling rate of the cleaned stream, such as 250 (default: that of the source)",
    )  # fmt: skip
    parser.add_argument(
        "--calibration", type=float, default=60.0, metavar="S",
        help="the seconds to learn from before cleaning, from 15 to 300 (default: 60)",
    )  # fmt: skip
    parser.add_argument(
        "--ecg", default="auto", metavar="CHANNEL",
        help="the ECG channel, auto to take one if there is any (default), or none",
    )  # fmt: skip
    parser.add_argument(
        "--references", nargs="+", metavar="CHANNEL", help="carbon-wire loops or motion sensors"
    )
    parser.add_argument(
        "--volume-marker", type=int, metavar="CODE",
        help="the code of each fMRI volume in a trigger channel; volumes are found without it too",
    )  # fmt: skip
    parser.add_argument(
        "--bads", nargs="+", default=[], metavar="CHANNEL", help="channels to pass on uncleaned"
    )
    parser.add_argument(
        "--types", nargs="+", default=[], metavar="CHANNEL=TYPE",
        help="MNE's types of channels that the source declares wrongly, such as TRIG=stim",
    )  # fmt: skip
    parser.add_argument(
        "--unit", choices=("V", "mV", "uV", "nV"),
        help="the unit of the stream's voltages, if it declares none or a wrong one",
    )  # fmt: skip
    parser.add_argument("--name", help="the cleaned stream's name (default: STREAM-cleaned)")
    parser.add_argument(
        "--record", type=Path, metavar="PREFIX",
        help="also write PREFIX_raw.vhdr and PREFIX_cleaned.vhdr as the samples arrive",
    )  # fmt: skip
    parser.add_argument(
        "--duration", type=float, metavar="S",
        help="stop so many seconds after the calibration (default: at Ctrl-C or the file's end)",
    )  # fmt: skip
    parser.add_argument(
        "--wait", type=float, default=5.0, metavar="S",
        help="the seconds to look for the stream at the start (default: 5)",
    )  # fmt: skip


def _add_localize(parser: ArgumentParser) -> None:
    _add_audio_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="SOUNDS.tsv",
        help="the table; SOUNDS_labels.txt for Audacity is written beside it. For a folder of "
        "audio, name one table for all files, or a folder to get a table for each",
    )  # fmt: skip
    parser.add_argument(
        "--min-confidence", type=float, default=0.0, metavar="P",
        help="leave out sounds of lower confidence, from 0 to 1 (default: 0)",
    )  # fmt: skip
    parser.add_argument(
        "--per-beat", action="store_true",
        help="also write SOUNDS_beats.tsv, with the intervals, rate and amplitudes of each beat, "
        "and SOUNDS_states.tsv, with S1, systole, S2 and diastole",
    )  # fmt: skip
    parser.add_argument(
        "--beats", type=Path, metavar="FILE",
        help="the times in seconds of the R peaks of an ECG, which settle which sound is S1",
    )  # fmt: skip


def _add_separate(parser: ArgumentParser) -> None:
    _add_audio_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FOLDER",
        help="the folder for heart.wav and lung.wav; for a folder of audio, each file gets a "
        "subfolder",
    )  # fmt: skip


def _add_eeg_arguments(parser: ArgumentParser, file_help: str) -> None:
    """Add the arguments that ``clean`` and ``compare`` share."""
    parser.add_argument("file", type=Path, metavar="FILE", help=file_help)
    parser.add_argument(
        "--beats", default="auto", metavar="SOURCE",
        help="where the heartbeats come from: auto (annotations, else ECG, else EEG), annotations, "
        "ecg, eeg, any-rhythm (the EEG, even if its rhythm is unlike a heart's), a channel's name, "
        "or a text file of times in seconds",
    )  # fmt: skip
    parser.add_argument(
        "--beat-event", metavar="NAME", help="the events that are heartbeats, if --beats is a table"
    )
    parser.add_argument(
        "--beat-column", metavar="NAME", help="the column of times in that table, or its index"
    )
    parser.add_argument(
        "--volume-marker", metavar="NAME",
        help="the marker of each fMRI volume; the gradient artifact is found and removed without "
        "it too",
    )  # fmt: skip
    parser.add_argument(
        "--resample", type=float, metavar="HZ",
        help="the sampling rate after gradient removal, such as 250, which saves much time and "
        "memory (default: that of the input)",
    )  # fmt: skip
    parser.add_argument(
        "--no-gradient", action="store_true", help="do not look for a gradient artifact to remove"
    )
    parser.add_argument(
        "--on-gradient", choices=("raise", "warn", "ignore"),
        help="what to do if a gradient artifact remains (default: warn, or with --no-gradient "
        "raise an error)",
    )  # fmt: skip
    parser.add_argument(
        "--event", metavar="NAME", help="a stimulus marker, to show its evoked response"
    )
    parser.add_argument(
        "--response-window", nargs=2, type=float, metavar=("START", "STOP"),
        help="the seconds after --event in which its response peaks (default: 0.08 0.14, the P100)",
    )  # fmt: skip
    parser.add_argument("--report", type=Path, metavar="R.html", help="also write a report")


def _add_audio_arguments(parser: ArgumentParser) -> None:
    """Add the arguments that ``localize`` and ``separate`` share."""
    parser.add_argument(
        "file", type=Path, metavar="AUDIO", help="WAV, FLAC, OGG or MP3, or a folder of them"
    )
    parser.add_argument(
        "--report", type=Path, metavar="R.html", help="also write a report with audio players"
    )
