"""The arguments of ``localize`` and ``separate``."""

from argparse import ArgumentParser
from pathlib import Path


def add_localize(parser: ArgumentParser) -> None:
    """Add the arguments of ``localize``."""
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


def add_separate(parser: ArgumentParser) -> None:
    """Add the arguments of ``separate``."""
    _add_audio_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FOLDER",
        help="the folder for heart.wav and lung.wav; for a folder of audio, each file gets a "
        "subfolder",
    )  # fmt: skip


def _add_audio_arguments(parser: ArgumentParser) -> None:
    """Add the arguments that ``localize`` and ``separate`` share."""
    parser.add_argument(
        "file", type=Path, metavar="AUDIO",
        help="WAV, FLAC, OGG or MP3, or a folder of them. A folder also gets a table of each "
        "file's status and quality, and the same command again does only what is missing",
    )  # fmt: skip
    parser.add_argument(
        "--report", type=Path, metavar="R.html", help="also write a report with audio players"
    )
