"""The arguments of ``demo``, ``clean`` and ``compare``."""

from argparse import ArgumentParser
from pathlib import Path

from ...pipeline.methods import COMPARED_BY_DEFAULT, METHODS


def add_demo(parser: ArgumentParser) -> None:
    """Add the arguments of ``demo``."""
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER",
        help="where to write (default: a new folder, mne-cyclo-demo)",
    )  # fmt: skip


def add_clean(parser: ArgumentParser) -> None:
    """Add the arguments of ``clean``."""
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
        "--keep-names", action="store_true",
        help="name the results of a data set like their sources, without desc-cleaned, so that "
        "MNE-BIDS-Pipeline reads them as they are",
    )  # fmt: skip
    parser.add_argument(
        "--again", nargs="+", metavar="NAME",
        help="finished subjects or runs of a data set to clean again, such as sub-01 or "
        "sub-02_task-rest",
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


def add_compare(parser: ArgumentParser) -> None:
    """Add the arguments of ``compare``."""
    _add_eeg_arguments(parser, "a recording (FIF, BrainVision, EDF, EEGLAB, ...)")
    parser.add_argument(
        "--methods", nargs="+", type=str.lower, choices=tuple(METHODS), metavar="NAME",
        default=list(COMPARED_BY_DEFAULT),
        help=f"any of {', '.join(METHODS)} (default: {' '.join(COMPARED_BY_DEFAULT)})",
    )  # fmt: skip
    parser.add_argument("--table", type=Path, metavar="T.tsv", help="also write the table")


def _add_eeg_arguments(parser: ArgumentParser, file_help: str) -> None:
    """Add the arguments that ``clean`` and ``compare`` share."""
    parser.add_argument("file", type=Path, metavar="FILE", help=file_help)
    parser.add_argument(
        "--beats", default="auto", metavar="SOURCE",
        help="where the heartbeats come from: auto (annotations, else ECG, else finger pulse, "
        "else EEG), annotations, ecg, eeg, any-rhythm (the EEG, even if its rhythm is unlike a "
        "heart's), the name of a channel or of a marker, a text file of times in seconds, the "
        "scanner's ECG or pulse log, or physio (each run's log in a BIDS data set)",
    )  # fmt: skip
    parser.add_argument(
        "--beat-event", metavar="NAME",
        help="the markers that are heartbeats, in the recording or in the table of --beats",
    )  # fmt: skip
    parser.add_argument(
        "--beat-column", metavar="NAME", help="the column of times in that table, or its index"
    )
    parser.add_argument(
        "--volume-marker", metavar="NAME",
        help="the marker of each fMRI volume; the gradient artifact is found and removed without "
        "it too",
    )  # fmt: skip
    parser.add_argument(
        "--volumes", type=Path, metavar="FILE",
        help="a table of the onset of every fMRI volume in seconds, which are used as given",
    )  # fmt: skip
    parser.add_argument(
        "--bads", nargs="+", action="extend", default=[], metavar="CHANNEL",
        help="mark these channels as bad, beside any that are: they enter no estimate, and keep "
        "their pulse artifact",
    )  # fmt: skip
    parser.add_argument(
        "--picks", nargs="+", action="extend", metavar="CHANNEL",
        help="the channels, or the types such as eeg emg, whose pulse artifact is removed "
        "(default: the EEG); the others are written too",
    )  # fmt: skip
    parser.add_argument(
        "--references", nargs="+", action="extend", metavar="CHANNEL",
        help="carbon-wire loops or motion sensors, for the method auto",
    )  # fmt: skip
    parser.add_argument(
        "--preserve", type=float, metavar="P",
        help="the least share of the EEG's amplitude that stays in any band, from 0 to 1, for the "
        "method auto (default: 0.95)",
    )  # fmt: skip
    parser.add_argument(
        "--protect", nargs="+", action="extend", metavar="NAME",
        help="markers, such as spike or seizure, whose spans are cleaned but enter no estimate, "
        "for the method auto",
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
        "--event", action="append", metavar="NAME",
        help="a stimulus marker, to show its evoked response; repeat it for several conditions",
    )  # fmt: skip
    parser.add_argument(
        "--response-window", nargs=2, type=float, metavar=("START", "STOP"),
        help="the seconds after --event in which its response peaks (default: 0.08 0.14, the P100)",
    )  # fmt: skip
    parser.add_argument("--report", type=Path, metavar="R.html", help="also write a report")
