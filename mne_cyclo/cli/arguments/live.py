"""The arguments of ``live``."""

from argparse import ArgumentParser
from pathlib import Path


def add_live(parser: ArgumentParser) -> None:
    """Add the arguments of ``live``."""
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
        "--preserve", type=float, metavar="P",
        help="the least share of the EEG's amplitude that stays, from 0 to 1 (default: 0.95)",
    )  # fmt: skip
    parser.add_argument(
        "--references", nargs="+", metavar="CHANNEL", help="carbon-wire loops or motion sensors"
    )
    parser.add_argument(
        "--markers", nargs="+", metavar="STREAM",
        help="LSL marker streams to read, or none (default: those of the amplifier's own program)",
    )  # fmt: skip
    parser.add_argument(
        "--volume-marker", metavar="NAME",
        help="the marker or trigger code of each fMRI volume, such as R128; it is only a hint",
    )  # fmt: skip
    parser.add_argument(
        "--bads", nargs="+", default=[], metavar="CHANNEL", help="channels to pass on uncleaned"
    )
    parser.add_argument(
        "--types", nargs="+", default=[], metavar="CHANNEL=TYPE",
        help="MNE's types of channels that the source declares wrongly, such as TRIG=stim",
    )  # fmt: skip
    parser.add_argument(
        "--unit", metavar="UNIT",
        help="V, mV, uV or nV, if the stream declares no unit or a wrong one; or the size of one "
        "count, such as 0.5uV",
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
