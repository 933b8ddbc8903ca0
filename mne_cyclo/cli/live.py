"""The command ``live``, from an LSL stream or a replayed file to a cleaned LSL stream."""

import importlib.util
import math
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from tqdm import tqdm

if importlib.util.find_spec("mne_lsl") is None:
    raise ImportError('mne-cyclo live needs mne-lsl, the extra live: pip install "mne-cyclo[live]"')

from ..realtime.cleaner import LiveCleaner
from ..realtime.lsl.channels import ChannelOptions
from ..realtime.lsl.relay import RelayState, RelayStatus
from ..realtime.lsl.session import Session, SessionSummary, open_source, run_session

#: The seconds between updates in a terminal, and between lines elsewhere. Chosen by judgement.
_TERMINAL_SECONDS = 0.25
_LOG_SECONDS = 10.0


def live(args: Namespace) -> None:
    """Calibrate on a stream or a replayed file, and publish the rest of it cleaned."""
    session = _parse_session(args)
    with (
        closing(open_source(session)) as source,
        _stopping_on_signals() as stop,
        closing(_StatusLine(args.quiet)) as status_line,
    ):
        summary = run_session(session, source, status_line, stop)
    if not args.quiet:
        _print_summary(summary)
    if summary.failed:
        failed = " and ".join(map(str, summary.failed))
        raise OSError(f"Writing {failed} failed before the end; see the warning.")


def _parse_session(args: Namespace) -> Session:
    if wrong := [pair for pair in args.types if "=" not in pair]:
        raise ValueError(f"--types takes CHANNEL=TYPE, such as AUX1=ecg; got {wrong[0]!r}.")
    types = {name: kind.lower() for name, kind in (pair.rsplit("=", 1) for pair in args.types)}
    marker = args.volume_marker or "auto"
    return Session(
        source=args.source,
        channels=ChannelOptions(types=types, bads=args.bads, unit=args.unit),
        markers=[] if args.markers == ["none"] else args.markers,
        cleaner=LiveCleaner(
            latency=args.latency,
            resample=args.resample,
            marker=str(int(marker)) if marker.isdecimal() else marker,
            ecg=None if args.ecg == "none" else args.ecg,
            references=args.references,
            **({} if args.preserve is None else {"preserve": args.preserve}),
        ),
        calibration=args.calibration,
        wait=args.wait,
        duration=args.duration,
        name=args.name,
        record=args.record,
        overwrite=args.overwrite,
    )


@contextmanager
def _stopping_on_signals() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C and the like set, so that they never cut a write short."""
    stop = threading.Event()
    names = ["SIGINT", "SIGTERM", "SIGHUP"]
    with ExitStack() as stack:
        for name in names if threading.current_thread() is threading.main_thread() else []:
            number = getattr(signal, name, None)
            # What nohup has set to be ignored stays so.
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:
                previous = signal.signal(number, lambda *_: stop.set())
                stack.callback(signal.signal, number, previous)
        yield stop


class _StatusLine:
    """Shows the status on stderr: redrawn in a terminal, and as a line now and then in a log."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._line = None
        if sys.stderr.isatty() and not quiet:
            self._line = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
        self._state: RelayState | None = None
        self._next_time = 0.0

    def update(self, status: RelayStatus) -> None:
        """Show a state at once if it is new, and otherwise when an update is due."""
        now = time.monotonic()
        if self._quiet or (status.state is self._state and now < self._next_time):
            return
        self._state = status.state
        if self._line is None:
            self._next_time = now + _LOG_SECONDS
            self.note(_describe(status))
        else:
            self._next_time = now + _TERMINAL_SECONDS
            self._line.set_description_str(_describe(status))

    def note(self, message: str) -> None:
        """Print a line that stays."""
        if not self._quiet:
            tqdm.write(message, file=sys.stderr)

    def close(self) -> None:
        """Remove the line."""
        if self._line is not None:
            self._line.close()


def _describe(status: RelayStatus) -> str:
    if status.state is RelayState.WAITING:
        return f"Waiting: no samples for {status.seconds:.0f} s"
    if status.state is RelayState.CALIBRATING:
        return f"Calibrating: {status.seconds:.0f} s to go"
    if (stream := status.stream) is None:
        return f"Fitting: {status.seconds:.0f} s of samples wait"
    parts = [
        tqdm.format_interval(status.seconds),
        "pulse not removed" if math.isnan(stream.heart_rate) else f"{stream.heart_rate:.0f} bpm",
        f"quality {stream.quality:.0%}",
        "scanning" if stream.is_scanning else "no scan",
        f"delay {1000 * status.delay:.0f} ms",
    ]
    if status.seconds_lost:
        parts.append(f"{status.seconds_lost:.1f} s lost")
    state = "Catching up" if status.state is RelayState.CATCHING_UP else "Cleaning"
    return f"{state}: {', '.join(parts)}"


def _print_summary(summary: SessionSummary) -> None:
    lost = f" {summary.seconds_lost:.2f} s were lost." if summary.seconds_lost else ""
    print(f"Cleaned {summary.seconds_cleaned:.1f} s.{lost}")
    if summary.written:
        print(f"Wrote {', '.join(map(str, summary.written))}")
