"""A live session from end to end: its settings, its source, and the assembly of its parts."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from ..._checks import check_number
from ..._log import warn
from ...bcg.base import MIN_FIT_DURATION
from ..cleaner import MAX_CALIBRATION, LiveCleaner, check_cleaner
from ..stream import share_delay
from .calibration import Calibrator
from .channels import ChannelOptions, check_size_is_known
from .inlet import InletSource
from .outlet import Publisher
from .recording import Recorder, recording_paths, remove_recording
from .relay import Observer, Relay
from .replay import FileSource
from .source import SampleSource

#: A source with one of these extensions is a file, even if it does not exist.
_FILE_EXTENSIONS = (".fif", ".gz", ".vhdr", ".edf", ".bdf", ".set")
#: The shortest duration in seconds, chosen by judgement.
_MIN_DURATION = 0.1


@dataclass(frozen=True, kw_only=True)
class Session:
    """What to clean, and where the result goes. Messages name the options of ``mne-cyclo live``.

    Attributes
    ----------
    source : str
        The name of an LSL stream, or a recording to replay.
    channels : ChannelOptions
        Corrections to what the source declares.
    markers : sequence of str | None
        The names of the marker streams to read. None takes those that belong to the source.
    cleaner : LiveCleaner
        The settings of the cleaning. A clone of it is fitted.
    calibration, wait : float
        The seconds to calibrate on, and to look for the stream.
    duration : float | None
        The seconds to clean. None goes on for as long as the source does.
    name : str | None
        The name of the cleaned stream. None appends ``-cleaned`` to that of the source.
    record : Path | None
        The start of the recordings' file names. None records nothing.
    overwrite : bool
        Whether earlier recordings may be replaced.
    """

    source: str
    channels: ChannelOptions
    markers: Sequence[str] | None
    cleaner: LiveCleaner
    calibration: float
    wait: float
    duration: float | None
    name: str | None
    record: Path | None
    overwrite: bool

    def __post_init__(self) -> None:
        check_number(
            "--calibration, in seconds,", self.calibration, MIN_FIT_DURATION, MAX_CALIBRATION
        )
        check_number("--wait, in seconds,", self.wait, 0)
        if self.duration is not None:
            check_number("--duration, in seconds,", self.duration, _MIN_DURATION)
        check_cleaner(self.cleaner)
        _recording_paths(self, [])  # before any wait for the stream


@dataclass(frozen=True)
class SessionSummary:
    """The seconds that were cleaned and lost, and the recordings that were begun and cut short."""

    seconds_cleaned: float
    seconds_lost: float
    written: list[Path]
    failed: list[Path]


def open_source(session: Session) -> SampleSource:
    """Open the session's file, or wait for its stream and connect to it."""
    path = Path(session.source)
    if path.is_file() or path.suffix.lower() in _FILE_EXTENSIONS:
        if session.markers:
            raise ValueError(
                "--markers is for a stream. A replayed file has none, so leave it out."
            )
        return FileSource(path, session.channels, session.calibration)
    return InletSource(session.source, session.channels, session.wait, session.markers)


def run_session(
    session: Session, source: SampleSource, observer: Observer, stop: Event
) -> SessionSummary:
    """Calibrate on a source, and publish the rest of it cleaned until it ends or is stopped."""
    cleaner, channels, info = session.cleaner, source.channels, source.channels.info
    name = session.name or f"{source.name}-cleaned"
    paths = _recording_paths(session, source.files)
    _check_source(session, source)
    sfreq = cleaner.resample or info["sfreq"]
    delay = share_delay(cleaner.latency, info["sfreq"], sfreq).total / sfreq
    with ExitStack() as stack:
        publisher = stack.enter_context(closing(Publisher(name, channels, sfreq, delay)))
        recorders = []
        for path, rate in zip(paths, (info["sfreq"], sfreq), strict=False):
            if session.overwrite:
                remove_recording(path)  # or an old cleaned recording could pass for the new one's
            recorder = Recorder(path, info, rate, session.overwrite)
            recorders.append(stack.enter_context(closing(recorder)))
        observer.note(
            f"{source.name}: {info['nchan']} channels at {info['sfreq']:g} Hz. After the "
            f"calibration, {name} has them at {sfreq:g} Hz, {1000 * delay:.0f} ms late. "
            "Ctrl-C stops."
        )
        calibrator = Calibrator(cleaner, info, session.calibration)
        relay = Relay(
            source, calibrator, publisher=publisher, recorders=recorders, observer=observer
        )
        relay.run(session.duration, stop)
    return SessionSummary(
        seconds_cleaned=relay.seconds_cleaned,
        seconds_lost=relay.seconds_lost,
        written=[recorder.path for recorder in recorders if recorder.n_written],
        failed=[recorder.path for recorder in recorders if recorder.has_failed],
    )


def _recording_paths(session: Session, inputs: list[Path]) -> list[Path]:
    if session.record is None:
        return []
    return recording_paths(session.record, session.overwrite, inputs)


def _check_source(session: Session, source: SampleSource) -> None:
    """Refuse a source that does not suit the session, before any time is spent on it."""
    info = source.channels.info
    check_cleaner(session.cleaner, info)
    marker = str(session.cleaner.marker)
    may_be_code = marker.isdecimal() and "stim" in info.get_channel_types()
    if marker != "auto" and not (may_be_code or source.reads_markers):
        raise ValueError(
            f"--volume-marker {marker} needs a marker stream or, for a code, a trigger channel, "
            "and the source has none. Name one, as in --markers NAME or --types TRIG=stim, or "
            "leave the option out: volumes are found without it."
        )
    if session.name == source.name:
        raise ValueError("--name is the source's own name. Give the cleaned stream another.")
    if session.record is not None and (unknown := list(source.channels.without_unit)):
        check_size_is_known(source.channels, "--unit 0.5uV")
        warn(
            f"The stream gives no known unit for {len(unknown)} channels, such as {unknown[0]}. "
            "They are recorded as microvolts, which is LSL's convention. If not, pass --unit."
        )
