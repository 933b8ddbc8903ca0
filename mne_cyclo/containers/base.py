"""The base class of the containers: channel selection, input checks, and the mask of bad spans."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import cached_property
from threading import RLock
from typing import NamedTuple, Self

import mne
import numpy as np

from .._checks import check_number
from .._typing import Array
from ..dsp.masks import true_spans
from .channel_spans import ChannelSpans, Filling
from .recording import Recording
from .triggers import Triggers
from .types import Instance, Output, Picks

#: The description of the annotations that mark heartbeats.
HEARTBEAT = "heartbeat"
#: That of the R peaks which BrainVision Analyzer marks, and which a user may have checked there.
ANALYZER_BEAT = "Pulse Artifact/R"
#: MNE exports them as comments.
_ANALYZER_NAMES = {ANALYZER_BEAT, f"Comment/{ANALYZER_BEAT}"}
#: The limits of the data's size, which stop a wrong input before it exhausts the memory. Chosen by
#: judgement. The second is for one channel: a day at 5 kHz has 432 million samples.
MAX_CHANNELS = 1024
MAX_SAMPLES = 2**29
#: The lowest ``sfreq`` that is accepted, in Hz. It only has to exclude zero and negative rates.
MIN_SFREQ = 1e-3
#: Two sampling rates are equal within this relative tolerance. FIF files store a rate in single
#: precision.
_SFREQ_TOLERANCE = 1e-6

#: MNE's name for the trigger channel, which its EDF reader types as EEG.
TRIGGER_NAME = "STI 014"
#: The types of channel that are cleaned by default: the first of these that the data have.
_DEFAULT_TYPES = (["eeg"], ["mag", "grad"], ["emg"])
_ECG_NAME = re.compile(r"e[ck]g", re.IGNORECASE)
_FINGER_PULSE_NAME = re.compile(
    r"ppg|pleth|(?<![a-z])(pulse?|ppu|bvp)(?![a-z])|pulseox", re.IGNORECASE
)
#: The annotations with which MNE, EEGLAB and BrainVision mark a discontinuity.
_BOUNDARY = re.compile(r"edge|(bad )?boundary$|new segment", re.IGNORECASE)

#: Is held while a file is read, since MNE's readers are not made for threads, and for what the
#: first reading prepares. Data that are in memory can be read side by side.
READING = RLock()


class Onsets(NamedTuple):
    """Times in seconds and, for epochs, the epoch that each lies in or near."""

    times: Array
    epochs: Array | None

    @classmethod
    def joined(cls, parts: list["Onsets"]) -> "Onsets":
        """Return the onsets of one or more parts together."""
        epochs = [part.epochs for part in parts if part.epochs is not None]
        times = np.concatenate([part.times for part in parts])
        return cls(times, np.concatenate(epochs) if epochs else None)


class Masks(NamedTuple):
    """``Recording.good`` and ``Recording.edges``, and the bad spans of single channels."""

    good: Array
    edges: Array
    channel_spans: ChannelSpans


class Container(ABC):
    """A Raw, Epochs or an array behind one interface.

    Channels are read through ``recording``, changed with ``write``, and returned by ``result``. A
    "row" is the index of a channel. Epochs are laid end to end, and each counts as one run. Times
    are in seconds from the first sample.

    Attributes
    ----------
    info : mne.Info
        The measurement info.
    sfreq : float
        The sampling rate in Hz.
    ch_names : list of str
        The names of all channels.
    n_runs, n_times : int
        The number of epochs (1 for continuous data), and the number of samples in each.
    is_epoched : bool
        Whether the input has epochs.
    is_array : bool
        Whether the input is an array, which has no unit, no annotations and no channel names.
    first_samp : int
        The ``first_samp`` of a Raw, and otherwise 0.
    """

    is_epoched = False
    is_array = False
    first_samp = 0
    #: The channels whose own bad spans pass to the channels that ``with_new_channels`` makes.
    source_names: frozenset[str] = frozenset()

    def __init__(self, info: mne.Info, sfreq: float | None, n_runs: int, n_times: int) -> None:
        self.info = info
        self.sfreq = float(info["sfreq"])
        self.ch_names = list(info["ch_names"])
        self.n_runs = n_runs
        self.n_times = int(n_times)
        check_number("sfreq", sfreq, MIN_SFREQ, also=[None])
        if sfreq is not None and not np.isclose(sfreq, self.sfreq, rtol=_SFREQ_TOLERANCE):
            raise ValueError(
                f"sfreq={sfreq:g} contradicts the data, which are sampled at {self.sfreq:g} Hz. "
                "Leave sfreq out: only arrays need it."
            )
        check_size(len(self.ch_names), n_runs * self.n_times)

    @abstractmethod
    def _read(self, rows: Array) -> Array:
        """Return channels as a new float64 array, shape (n_rows, n_runs * n_times)."""

    @abstractmethod
    def write(self, rows: Array, data: Array) -> None:
        """Write channels, shape (n_rows, n_runs * n_times), into the result."""

    @abstractmethod
    def result(self, as_array: bool = False) -> Output:
        """Return the input with the written channels replaced, in its own type or as an array."""

    @abstractmethod
    def new_copy(self) -> "Container":
        """Return a new container of the same data, with a result of its own."""

    def allocate_in(self, pool: Executor) -> Future[Output]:
        """Make the result's copy of the data in another thread."""
        return pool.submit(self.result)

    def result_as_input_type(self) -> Instance:
        """Return the result in exactly the input's type: a list of Epochs stays a list."""
        return self.result()

    def annotated_masks(self) -> Masks:
        """Return what the annotations mask and split."""
        good = np.ones(self.n_runs * self.n_times, bool)
        return Masks(good, np.arange(self.n_runs + 1) * self.n_times, ChannelSpans())

    def _masks_from(self, annotations: mne.Annotations, run_onsets: Array) -> Masks:
        """Return the masks of annotations, given the time of each run's first sample."""
        axis = run_onsets, self.sfreq, self.n_times
        is_own = np.zeros(len(annotations), bool)
        members: dict[str, list[int]] = {}
        for index, names in enumerate(annotations.ch_names):
            is_own[index] = len(names) > 0 and is_bad_name(annotations.description[index])
            for name in names if is_own[index] else ():
                members.setdefault(name, []).append(index)
        if not members:
            return Masks(*mask_from_annotations(annotations, *axis), ChannelSpans())
        good, edges = mask_from_annotations(annotations[~is_own], *axis)
        spans = {
            row: true_spans(~mask_from_annotations(annotations[members[name]], *axis)[0])
            for row, name in enumerate(self.ch_names)
            if name in members
        }
        return Masks(good, edges, ChannelSpans(spans))

    def annotated_beats(self, name: str | None = None) -> tuple[Array, Array | None] | None:
        """Return the times of the annotated beats and, for epochs, the epoch of each, or None.

        ``name`` is that of their annotations, if it is not one of the usual names.
        """
        return None

    def event_times(self, name: str) -> Array:
        """Return the times of the annotations or triggers called ``name``."""
        raise TypeError("Events can be named only in a Raw. Give their times in seconds.")

    def event_names(self, name: str) -> list[str]:
        """Return the descriptions or the trigger code that a user's name for events stands for."""
        return []

    def source_annotations(self) -> list[str]:
        """Return, for Epochs, the description of each annotation of their Raw."""
        return []

    def event_times_by_name(self) -> dict[str, Array]:
        """Return the times of the annotations by description, except beats and bad spans."""
        return {}

    def stimulus_times(self) -> dict[str, Onsets]:
        """Return all that may evoke a response, by name: annotations, triggers, epochs' events."""
        times = self.trigger_times() | self.event_times_by_name()
        return {name: Onsets(own, None) for name, own in times.items()}

    def annotated_samples(self, name: str, margins: tuple[float, float]) -> Array | None:
        """Mark the samples under the annotations called ``name``, widened by some seconds.

        Return None if there is no such annotation.
        """
        return None

    def apply_baseline(self, change: Array) -> Array:
        """Apply the data's baseline correction, if any, to a signal that is to be subtracted."""
        return change

    @cached_property
    def masks(self) -> Masks:
        """What is bad in all channels, where runs begin, and what is bad in single channels."""
        good, edges, spans = self.annotated_masks()
        if not spans.by_row:
            return Masks(good, edges, spans)
        # Only EEG and its like have enough channels for the others to stand in for one.
        if len(eeg_rows := self.eeg_rows()):
            good, spans = spans.split(eeg_rows, good)
            return Masks(good, edges, spans)
        for row in spans.by_row:
            good = good & ~spans.mask(row, 0, len(good))
        return Masks(good, edges, ChannelSpans())

    def focused_on(self, rows: Array) -> Self:
        """Return the same data, masked only where all of ``rows`` are bad.

        So the bad spans of another channel cost these nothing. NaN in an ECG lead among them counts
        as a bad span of that lead, since ECG recorders write it for missing samples.
        """
        good, edges, spans = self.annotated_masks()
        by_row = dict(spans.by_row)
        for row in np.intersect1d(rows, self.ecg_rows()):
            is_missing = np.isnan(self._read(np.array([row]))[0])
            by_row[int(row)] = true_spans(is_missing | spans.mask(row, 0, len(good)))
        good, spans = ChannelSpans(by_row).split(rows, good)
        return self._with_masks(Masks(good, edges, spans))

    def masked_by(self, rows: Array) -> Self:
        """Return the same data, masked where any of ``rows`` is bad, and with nothing filled in.

        New channels that are made from it keep the bad spans of these.
        """
        focused = self.focused_on(rows)
        good = focused.unfilled(rows).good
        masked = self._with_masks(Masks(good, focused.masks.edges, ChannelSpans()))
        masked.source_names = frozenset(self.ch_names[row] for row in rows)
        return masked

    def _with_masks(self, masks: Masks) -> Self:
        other = copy.copy(self)
        vars(other).pop("_fillings", None)
        other.masks = masks
        return other

    @property
    def channel_spans(self) -> ChannelSpans:
        """The bad spans that concern some channels only. ``recording.good`` leaves them good."""
        return self.masks.channel_spans

    @property  # It refers to the container, which would outlive its last use if it held it.
    def recording(self) -> Recording:
        """All channels. Reading one raises an error if it is not finite outside bad spans.

        Where a channel alone is bad, it is read as the other channels predict it.
        """
        rows = np.arange(len(self.ch_names))
        epoch_duration = self.n_times / self.sfreq if self.is_epoched else None
        good, edges, spans = self.masks
        return Recording(
            self._read_filled, rows, self.sfreq, good, edges, epoch_duration, spans.by_row
        )

    def unfilled(self, rows: Array) -> Recording:
        """Return some channels as they were recorded. A sample is good if it is in all of them."""
        good = self.recording.good
        for row in rows[self.channel_spans.concerns(rows)]:
            good = good & ~self.channel_spans.mask(row, 0, len(good))
        return replace(self.recording, source=self._read_finite, rows=rows, good=good)

    def undo_filling(self, rows: Array, x: Array) -> Array:
        """Apply to the recorded samples what was done to those that stood in for them, in place."""
        for index in np.flatnonzero(self.channel_spans.concerns(rows)):
            filling = self._fillings[rows[index]]
            x[index, filling.samples] += filling.recorded - filling.values
        return x

    def _read_finite(self, rows: Array) -> Array:
        return self._check_finite(self._read(rows), rows, 0)

    def _read_filled(self, rows: Array) -> Array:
        # The fillings are made at the first read, before any channel can have been overwritten.
        with READING:
            fillings = self._fillings
        x = self._read_finite(rows)
        for index in np.flatnonzero(self.channel_spans.concerns(rows)):
            filling = fillings[rows[index]]
            x[index, filling.samples] = filling.values
        return x

    @cached_property
    def _fillings(self) -> dict[int, Filling]:
        if not self.channel_spans.by_row:
            return {}
        types = np.array(self.info.get_channel_types(), object)
        types[self.ecg_rows(with_bads=True)] = "ecg"
        is_good = ~np.isin(self.ch_names, self.info["bads"])
        return self.channel_spans.fillings(
            replace(self.recording, source=self._read),
            lambda row: np.flatnonzero(is_good & (types == types[row])),
        )

    def read_times(self, rows: Array, start: int, stop: int, checked: Array | None = None) -> Array:
        """Return some samples of continuous data as a new float64 array, without loading the rest.

        The ``checked`` rows, by default all that are read, must be finite outside bad spans.
        """
        data = self._read_times(rows, start, stop)
        if checked is None or len(checked) == len(rows):
            return self._check_finite(data, rows, start)
        if len(checked) and not _is_finite(data):
            self._check_finite(data[np.isin(rows, checked)], rows[np.isin(rows, checked)], start)
        return data

    def read_good(self, rows: Array, start: int, stop: int) -> Array:
        """Do as ``read_times``, with NaN where a channel alone is bad."""
        return self.channel_spans.hide(self.read_times(rows, start, stop), rows, start)

    def _read_times(self, rows: Array, start: int, stop: int) -> Array:
        raise TypeError("Only continuous data can be read in pieces.")

    def write_times(self, start: int, data: Array) -> None:
        """Write some samples of all channels of continuous data into the result."""
        raise TypeError("Only continuous data can be written in pieces.")

    @cached_property
    def triggers(self) -> Triggers:
        """The events on the trigger channels."""
        return Triggers({}, self.sfreq)

    def trigger_times(self) -> dict[str, Array]:
        """Return the times of each kind of trigger, by its code as text or else by its channel."""
        return self.triggers.by_name()

    def _check_finite(self, data: Array, rows: Array, start: int) -> Array:
        if _is_finite(data):
            return data
        good = self.recording.good[start : start + data.shape[1]]
        is_wrong = ~np.isfinite(data) & good
        for index in np.flatnonzero(self.channel_spans.concerns(rows)):
            is_wrong[index] &= ~self.channel_spans.mask(rows[index], start, start + len(good))
        not_finite = np.argwhere(is_wrong)
        if not len(not_finite):
            return data
        row, sample = not_finite[0]
        run, sample_in_run = divmod(start + sample, self.n_times)
        value = "NaN" if np.isnan(data[row, sample]) else "an infinite value"
        in_epoch = f" into epoch {run}" if self.is_epoched else ""
        raise ValueError(
            f"Channel {self.ch_names[rows[row]]} has {value} at "
            f"{sample_in_run / self.sfreq:.3f} s{in_epoch}. Cover the stretch with a BAD_ "
            "annotation, mark the channel as bad, or fill in the values."
        )

    def check_fitted_sfreq(self, fitted: float) -> None:
        """Raise an error unless the sampling rate is ``fitted``, that of the fitted data."""
        if not np.isclose(self.sfreq, fitted, rtol=_SFREQ_TOLERANCE):
            raise ValueError(
                f"The estimator was fitted at {fitted:g} Hz, and these data are at "
                f"{self.sfreq:g} Hz. Resample them, or fit again."
            )

    def rows(self, names: str | int | Iterable[str | int]) -> Array:
        """Return the rows of channels that are given by name or by index."""
        rows = []
        for name in [names] if isinstance(names, str | int) else names:
            if isinstance(name, int | np.integer) and 0 <= name < len(self.ch_names):
                rows.append(int(name))
            elif name in self.ch_names:
                rows.append(self.ch_names.index(name))
            else:
                raise ValueError(
                    f"There is no channel {name!r}. There are {join_names(self.ch_names)}."
                )
        return np.array(rows, int)

    def rows_of_fitted_channels(self, names: list[str]) -> Array:
        """Return the rows of the channels that filters were fitted to, which must still be good."""
        bad = sorted(set(names) & set(self.info["bads"]))
        if bad:
            raise ValueError(f"The filters use {join_names(bad)}, now marked as bad. Fit again.")
        return self.rows(names)

    def channel_info(self, rows: Array) -> list[str] | mne.Info:
        """Return what ``with_new_channels`` needs to make these channels again."""
        if self.is_array:
            return [self.ch_names[row] for row in rows]
        return mne.pick_info(self.info, rows, verbose="error")

    def ecg_rows(self, with_bads: bool = False) -> Array:
        """Return the rows of the channels that are an ECG by their type or by their name."""
        found = [
            (kind == "ecg" or bool(_ECG_NAME.search(name)))
            and (with_bads or name not in self.info["bads"])
            for name, kind in zip(self.ch_names, self.info.get_channel_types(), strict=True)
        ]
        return np.flatnonzero(found)

    def finger_pulse_rows(self, with_bads: bool = False) -> Array:
        """Return the rows of the channels whose name says that they are a finger pulse."""
        found = [
            bool(_FINGER_PULSE_NAME.search(name)) and (with_bads or name not in self.info["bads"])
            for name in self.ch_names
        ]
        return np.flatnonzero(found)

    def signal_rows(self, picks: Picks = None, without: Iterable[int] = ()) -> Array:
        """Return the rows of the picked channels, except bad ones and those in ``without``.

        By default all channels but triggers are picked, and ECGs only if there is nothing else.
        """
        types = np.array(self.info.get_channel_types())
        rows = np.flatnonzero(types != "stim") if picks is None else self.picked_rows(picks)
        rows = np.setdiff1d(rows, np.array([*self.rows(self.info["bads"]), *without], int))
        if picks is None:
            non_ecg_rows = np.setdiff1d(rows, self.ecg_rows())
            if len(non_ecg_rows):
                rows = non_ecg_rows
        if not len(rows):
            raise ValueError(
                "There is no good channel to work on. Check which are picked, and which are bad."
            )
        return rows

    def picked_rows(self, picks: Picks) -> Array:
        """Return the rows of the picked channels."""
        if isinstance(picks, list | tuple) and any(name in self.ch_names for name in picks):
            self.rows(picks)  # Its error for an unknown name lists the channels.
        # MNE resolves picks publicly only on an object with data, so one sample stands in for them.
        stub = mne.io.RawArray(np.zeros((len(self.ch_names), 1)), self.info, verbose=False)
        return self.rows(stub.pick(picks, verbose=False).ch_names)

    def with_new_channels(
        self, data: Array, channels: list[str] | mne.Info, as_array: bool
    ) -> Output:
        """Return new channels, such as sources, with the input's time axis, type and annotations.

        ``data`` has the shape (n_new, n_runs * n_times). If ``channels`` is a list of names, the
        new channels have the type ``misc``.
        """
        data = data.reshape(len(data), self.n_runs, -1).transpose(1, 0, 2)
        data = np.ascontiguousarray(data if self.is_epoched else data[0])
        if as_array:
            return data
        if isinstance(channels, list):
            channels = mne.create_info(channels, self.sfreq, "misc")
        with mne.use_log_level("error"):
            return self._with_channels(data, channels)

    def _with_channels(self, data: Array, channels: mne.Info) -> Output:
        """Return an object like the input that holds other channels. An array needs no more."""
        return data

    def eeg_rows(self, picks: Picks = None, without: Iterable[int] = ()) -> Array:
        """Return the rows of the picked channels, except bad ones, ECGs and those in ``without``.

        By default the EEG channels are picked, but no trigger channel or finger pulse that a file
        has called EEG. Data without EEG have their MEG picked, or else their EMG.
        """
        if picks is None:
            types = np.array(self.info.get_channel_types())
            is_signal = np.array(self.ch_names) != TRIGGER_NAME
            is_signal[self.ecg_rows(with_bads=True)] = False
            is_signal[self.finger_pulse_rows(with_bads=True)] = False
            choices = (np.flatnonzero(is_signal & np.isin(types, kind)) for kind in _DEFAULT_TYPES)
            rows = next(filter(len, choices), np.empty(0, int))
        else:
            rows = self.picked_rows(picks)
        excluded = [*self.rows(self.info["bads"]), *self.ecg_rows(with_bads=True), *without]
        return np.setdiff1d(rows, np.array(excluded, int))


def _is_finite(data: Array) -> bool:
    """Tell whether all values are finite, from their sum. That of ``einsum`` is the quickest."""
    return bool(np.isfinite(np.einsum("ct->", data)))


def check_size(n_channels: int, n_samples: int) -> None:
    """Raise an error for data that are empty or too large, before memory is allocated for them."""
    if n_channels > MAX_CHANNELS:
        raise ValueError(f"The limit is {MAX_CHANNELS} channels; got {n_channels}. Pick fewer.")
    if n_samples > MAX_SAMPLES:
        raise ValueError(
            f"The limit is {MAX_SAMPLES:,} samples a channel; got {n_samples:,}. Crop or resample."
        )
    if not n_channels or not n_samples:
        raise ValueError("The data are empty: there are no channels, no samples or no epochs.")


def is_heartbeat(annotations: mne.Annotations) -> Array:
    """Return a mask of the annotations that are beats. BrainVision files prefix "Comment/"."""
    names = (HEARTBEAT, f"Comment/{HEARTBEAT}")
    return np.array([name in names for name in annotations.description], bool)


def is_beat(annotations: mne.Annotations, name: str | None) -> Array:
    """Return a mask of the annotations called ``name``, or else of our beats or Analyzer's."""
    if name is None and is_heartbeat(annotations).any():
        return is_heartbeat(annotations)
    if name is None or name == ANALYZER_BEAT:
        return np.array([own in _ANALYZER_NAMES for own in annotations.description], bool)
    return is_named(annotations, name)


def short_name(name: str) -> str:
    """Return what users call a marker: R128 for "Response/R128", and S1 for "Stimulus/S  1"."""
    return name.rpartition("/")[2].replace(" ", "")


def is_named(annotations: mne.Annotations, name: str) -> Array:
    """Return a mask of the annotations with this description, or else with this short name."""
    names = [str(description) for description in annotations.description]
    if name not in names:
        names = [short_name(full) for full in names]
        name = name.replace(" ", "")
    return np.array([other == name for other in names], bool)


def onsets_by_name(annotations: mne.Annotations) -> dict[str, Array]:
    """Return the onsets of annotations by description, except beats and bad spans."""
    names = np.array([str(name) for name in annotations.description], object)
    return {
        name: annotations.onset[names == name]
        for name in sorted(set(names[~is_heartbeat(annotations)]) - _ANALYZER_NAMES)
        if not name.removeprefix("Comment/").lower().startswith(("bad", "edge"))
    }


def samples_under(
    annotations: mne.Annotations, margins: tuple[float, float], sample_times: Array
) -> Array:
    """Mark the times that any annotation covers, once it is widened by some seconds at each end."""
    starts = np.sort(annotations.onset - margins[0])
    stops = np.sort(annotations.onset + annotations.duration + margins[1])
    return np.searchsorted(starts, sample_times, "right") > np.searchsorted(stops, sample_times)


def join_names(names: Iterable[object], max_names: int = 12) -> str:
    """Join names with commas for a message. Those beyond ``max_names`` are only counted."""
    texts = [str(name) for name in names]
    joined = ", ".join(texts[:max_names])
    if len(texts) > max_names:
        joined += f" and {len(texts) - max_names} more"
    return joined


def is_bad_name(name: str) -> bool:
    """Return whether an annotation of this name is a bad span."""
    return name.removeprefix("Comment/").lower().startswith("bad")


def splits_or_masks(name: str) -> bool:
    """Return whether an annotation of this name is a bad span or a discontinuity."""
    return is_bad_name(name) or bool(_BOUNDARY.match(name.removeprefix("Comment/")))


def mask_from_annotations(
    annotations: mne.Annotations, run_onsets: Array, sfreq: float, n_times: int
) -> tuple[Array, Array]:
    """Return ``Recording.good`` and ``Recording.edges`` for runs of ``n_times`` samples.

    ``run_onsets`` holds the time of each run's first sample, on the annotations' clock. A bad
    annotation masks the samples that it covers. One without duration, or a boundary, splits a run.
    """
    good = np.ones((len(run_onsets), n_times), bool)
    edges = [np.arange(len(run_onsets) + 1) * n_times]
    for onset, duration, name in zip(
        annotations.onset, annotations.duration, annotations.description, strict=True
    ):
        if not splits_or_masks(name):
            continue
        is_bad = is_bad_name(name)
        starts = np.rint((onset - run_onsets) * sfreq).astype(int)
        stops = np.rint((onset + duration - run_onsets) * sfreq).astype(int)
        for run in np.flatnonzero((stops > 0) & (starts < n_times)):
            if is_bad and stops[run] > starts[run]:
                good[run, max(0, starts[run]) : stops[run]] = False
            elif starts[run] > 0:
                edges.append(np.array([run * n_times + starts[run]]))
    return good.ravel(), np.unique(np.concatenate(edges))
