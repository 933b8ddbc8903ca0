"""The command ``live``: its checks, the assembly of its parts, and its end."""

import importlib.util
import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from .._checks import check_number
from ..bcg.base import MIN_FIT_DURATION
from ..io.files import source_files
from ..realtime.cleaner import MAX_CALIBRATION, LiveCleaner
from ..realtime.stream import share_delay

if importlib.util.find_spec("mne_lsl") is None:
    raise ImportError('mne-cyclo live needs mne-lsl, the extra live: pip install "mne-cyclo[live]"')

from ..realtime.lsl.calibration import Calibrator
from ..realtime.lsl.inlet import InletSource
from ..realtime.lsl.outlet import Publisher
from ..realtime.lsl.recording import Recorder, recording_paths, remove_recording
from ..realtime.lsl.relay import Relay
from ..realtime.lsl.replay import FileSource
from ..realtime.lsl.source import Source
from ..realtime.lsl.status import Status

#: A source with one of these extensions is a file, even if it does not exist.
_FILE_EXTENSIONS = (".fif", ".gz", ".vhdr", ".edf", ".bdf", ".set")
#: The shortest ``--duration`` in seconds, chosen by judgement.
_MIN_DURATION = 0.1


def live(args: Namespace) -> None:
    """Calibrate on a stream or a replayed file, and publish the rest of it cleaned."""
    cleaner = _make_cleaner(args)
    paths = [] if args.record is None else recording_paths(args.record, args.overwrite, [])
    with ExitStack() as stack:
        source = stack.enter_context(closing(_open_source(args)))
        info = source.channels.info
        cleaner.check_settings(info)
        if args.volume_marker is not None and "stim" not in info.get_channel_types():
            raise ValueError(
                "--volume-marker is a code of a trigger channel, and the source has none. Name it, "
                "as in --types TRIG=stim, or leave the option out: volumes are found without it."
            )
        if (name := args.name or f"{source.name}-cleaned") == source.name:
            raise ValueError("--name is the source's own name. Give the cleaned stream another.")
        sfreq = args.resample or info["sfreq"]
        delay = share_delay(args.latency, info["sfreq"], sfreq)[0] / sfreq
        publisher = stack.enter_context(closing(Publisher(name, source.channels, sfreq, delay)))
        stop = stack.enter_context(_stopping_on_signals())
        for path in paths if args.overwrite else []:
            remove_recording(path)  # or an old cleaned recording could pass for the new raw one's
        recorders = [
            stack.enter_context(closing(Recorder(path, info, rate, args.overwrite)))
            for path, rate in zip(paths, (info["sfreq"], sfreq), strict=False)
        ]
        status = stack.enter_context(closing(Status(args.quiet)))
        status.say(
            f"{source.name}: {info['nchan']} channels at {info['sfreq']:g} Hz. After the "
            f"calibration, {name} has them at {sfreq:g} Hz, {1000 * delay:.0f} ms late. "
            "Ctrl-C stops."
        )
        calibrator = Calibrator(cleaner, info, args.calibration)
        relay = Relay(source, calibrator, publisher, recorders, status)
        relay.run(args.duration, stop)
    _conclude(relay, recorders, args.quiet)


def _make_cleaner(args: Namespace) -> LiveCleaner:
    check_number("--calibration, in seconds,", args.calibration, MIN_FIT_DURATION, MAX_CALIBRATION)
    check_number("--wait, in seconds,", args.wait, 0)
    if args.duration is not None:
        check_number("--duration, in seconds,", args.duration, _MIN_DURATION)
    cleaner = LiveCleaner(
        latency=args.latency,
        resample=args.resample,
        marker="auto" if args.volume_marker is None else str(args.volume_marker),
        ecg=None if args.ecg == "none" else args.ecg,
        references=args.references,
    )
    cleaner.check_settings()
    return cleaner


def _open_source(args: Namespace) -> Source:
    path = Path(args.source)
    if not (path.is_file() or path.suffix.lower() in _FILE_EXTENSIONS):
        return InletSource(args.source, args)
    source = FileSource(path, args)
    if args.record is not None:  # Only now are all input files known.
        recording_paths(args.record, args.overwrite, [path, *source_files(source.raw)])
    return source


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


def _conclude(relay: Relay, recorders: list[Recorder], quiet: bool) -> None:
    if not quiet:
        lost = relay.gaps.lost_seconds
        print(f"Cleaned {relay.seconds_cleaned:.1f} s." + f" {lost:.2f} s were lost." * bool(lost))
        if written := [str(recorder.path) for recorder in recorders if recorder.n_written]:
            print(f"Wrote {', '.join(written)}")
    if failed := [str(recorder.path) for recorder in recorders if recorder.has_failed]:
        raise OSError(f"Writing {' and '.join(failed)} failed before the end; see the warning.")
