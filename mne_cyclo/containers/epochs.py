"""The containers for ``mne.Epochs``, and for the lists of them that cross-validation passes."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import mne
import numpy as np

from .._typing import Array
from .base import (
    Container,
    Masks,
    Onsets,
    check_size,
    is_beat,
    is_named,
    onsets_by_name,
    samples_under,
)
from .channel_spans import ChannelSpans
from .timeline import MAX_BEAT_OVERHANG
from .types import Output

#: Beats up to this many seconds after an epoch's end are kept, since an artifact may begin before
#: the time that marks it. Chosen by judgement.
_MAX_BEAT_AFTER_END = 0.5
#: The onset and the duration, in seconds, of an annotation that covers every epoch.
_PROBE_ONSET = -1e4
_PROBE_DURATION = 1e10
#: A sample this many seconds outside the baseline interval is inside it but for rounding.
_TIME_TOLERANCE = 1e-9


class EpochsContainer(Container):
    """Epochs. Each is a separate run, so no filter or window reaches from one into the next."""

    is_epoched = True

    def __init__(self, epochs: mne.BaseEpochs, sfreq: float | None, in_place: bool) -> None:
        check_size(len(epochs.ch_names), len(epochs.events) * len(epochs.times))
        self._may_write = in_place or not epochs.preload
        if not epochs.preload:  # Loading may drop bad epochs, so it must precede counting them.
            with mne.use_log_level("warning"):
                epochs = (epochs if in_place else epochs.copy()).load_data()
        super().__init__(epochs.info, sfreq, len(epochs), len(epochs.times))
        self._epochs = epochs

    def new_copy(self) -> "EpochsContainer":
        """Return a new container of the same data, with a result of its own."""
        return EpochsContainer(self._epochs, None, in_place=False)

    def _with_channels(self, data: Array, channels: mne.Info) -> Output:
        # Adding the new channels to a placeholder channel keeps annotations, events and metadata.
        out = self._epochs.copy().pick([0]).rename_channels({self.ch_names[0]: "~"})
        new = mne.EpochsArray(data, channels, tmin=out.tmin, proj=False)
        return out.add_channels([new], force_update_info=True).drop_channels("~")

    def _writable(self) -> mne.BaseEpochs:
        """Return the Epochs, copied first unless they may be overwritten."""
        if not self._may_write:
            self._epochs = self._epochs.copy()
            self._may_write = True
        return self._epochs

    def _read(self, rows: Array) -> Array:
        data = self._epochs.get_data(copy=False)[:, rows]
        return np.ascontiguousarray(data.transpose(1, 0, 2), float).reshape(len(rows), -1)

    def write(self, rows: Array, data: Array) -> None:
        """Write channels into the result."""
        view = self._writable().get_data(copy=False)
        view[:, rows] = data.reshape(len(rows), self.n_runs, -1).transpose(1, 0, 2)

    def result(self, as_array: bool = False) -> Output:
        """Return the Epochs, or their data."""
        return self._writable().get_data(copy=False) if as_array else self._writable()

    def apply_baseline(self, change: Array) -> Array:
        """Subtract the baseline mean from ``change``, so that the data stay baseline-corrected."""
        if self._epochs.baseline is None:
            return change
        start, stop = self._epochs.baseline
        times = self._epochs.times
        in_baseline = (times >= start - _TIME_TOLERANCE) & (times <= stop + _TIME_TOLERANCE)
        if not in_baseline.any():  # The baseline has been cropped away.
            return change
        change = change.reshape(len(change), self.n_runs, -1)
        return (change - change[..., in_baseline].mean(2, keepdims=True)).reshape(len(change), -1)

    @cached_property
    def epoch_onsets(self) -> Array:
        """The time of each epoch's first sample, on the annotations' clock."""
        # Events count samples at the Raw's rate, which resampled Epochs do not expose. But MNE
        # reports an annotation's onset relative to each event, which reveals the event's time.
        probe = copy.copy(self._epochs)
        covering = mne.Annotations([_PROBE_ONSET], [_PROBE_DURATION], ["all"])
        probe.set_annotations(covering, verbose="error")
        relative_onsets = np.array([found[0][0] for found in probe.get_annotations_per_epoch()])
        return _PROBE_ONSET - relative_onsets + self._epochs.times[0]

    def annotated_masks(self) -> Masks:
        """Return what the annotations mask and split."""
        if not self._epochs.annotations:
            return super().annotated_masks()
        return self._masks_from(self._epochs.annotations, self.epoch_onsets)

    def source_annotations(self) -> list[str]:
        """Return the description of each annotation of the Raw that the epochs were cut from."""
        annotations = self._epochs.annotations
        return [str(name) for name in annotations.description] if annotations else []

    def annotated_beats(self, name: str | None = None) -> tuple[Array, Array] | None:
        """Return the annotated beats in and near each epoch, and the epoch of each."""
        annotations = self._epochs.annotations
        if not annotations or not is_beat(annotations, name).any():
            return None
        return self._near_epochs(annotations.onset[is_beat(annotations, name)])

    def _near_epochs(self, onsets: Array) -> tuple[Array, Array]:
        """Return the times of the annotations' onsets in and near each epoch, and that epoch."""
        onsets = np.sort(onsets)
        duration = self.n_times / self.sfreq
        margins = [-MAX_BEAT_OVERHANG, duration + _MAX_BEAT_AFTER_END]
        limits = np.searchsorted(onsets, self.epoch_onsets[:, None] + margins)
        runs = np.repeat(np.arange(self.n_runs), np.diff(limits)[:, 0])
        near_epochs = np.concatenate([onsets[start:stop] for start, stop in limits])
        times_in_epoch = near_epochs - self.epoch_onsets[runs]
        return times_in_epoch + runs * duration, runs

    def _own_events(self) -> dict[str, Array]:
        """Return the epochs of each kind of event."""
        codes = self._epochs.events[:, 2]
        return {name: np.flatnonzero(codes == code) for name, code in self._epochs.event_id.items()}

    def stimulus_times(self) -> dict[str, Onsets]:
        """Return the epochs' events and their Raw's annotations, wherever they reach an epoch."""
        return self.stimuli_among(self.event_onsets)

    def stimuli_among(self, events: dict[str, Array]) -> dict[str, Onsets]:
        """Return ``stimulus_times``, given the ``event_onsets`` of all epochs of the same Raw."""
        first = self._epochs.times[0]
        if self._epochs.annotations is None:  # They were not cut from a Raw, and share no clock.
            duration = self.n_times / self.sfreq
            own = self._own_events() if -MAX_BEAT_OVERHANG < -first < duration else {}
            return {name: Onsets(runs * duration - first, runs) for name, runs in own.items()}
        onsets_of = events | onsets_by_name(self._epochs.annotations)
        return {name: Onsets(*self._near_epochs(times)) for name, times in onsets_of.items()}

    @cached_property
    def event_onsets(self) -> dict[str, Array]:
        """The time of each epoch's event on the annotations' clock, by its name."""
        if self._epochs.annotations is None:
            return {}
        zeros = self.epoch_onsets - self._epochs.times[0]
        return {name: zeros[runs] for name, runs in self._own_events().items()}

    @property
    def source_key(self) -> bytes | None:
        """The onsets of the Raw's annotations, which tell that Raw from others if there are any."""
        annotations = self._epochs.annotations
        return annotations.onset.tobytes() if annotations else None

    def annotated_samples(self, name: str, margins: tuple[float, float]) -> Array | None:
        """Mark the samples under the annotations called ``name``, widened by some seconds."""
        annotations = self._epochs.annotations
        if not annotations or not (is_wanted := is_named(annotations, name)).any():
            return None
        times = self.epoch_onsets[:, None] + np.arange(self.n_times) / self.sfreq
        return samples_under(annotations[is_wanted], margins, times.ravel())


class EpochsListContainer(Container):
    """A list of Epochs with the same channels and times. The result is an array."""

    is_epoched = True

    def __init__(self, items: Sequence[mne.BaseEpochs], sfreq: float | None) -> None:
        first = items[0]
        for item in items:
            if not (
                isinstance(item, mne.BaseEpochs)
                and item.ch_names == first.ch_names
                and np.array_equal(item.times, first.times)
            ):
                raise ValueError("A list must hold Epochs with the same channels and times.")
        self._parts = [EpochsContainer(item, sfreq, in_place=False) for item in items]
        counts = [part.n_runs for part in self._parts]
        self._first_runs = np.r_[0, np.cumsum(counts)]
        super().__init__(first.info, sfreq, sum(counts), len(first.times))
        rows = np.arange(len(self.ch_names))
        self._data = np.hstack([part._read(rows) for part in self._parts])  # noqa: SLF001

    def new_copy(self) -> "EpochsListContainer":
        """Return a new container of the same data, with a result of its own."""
        other = copy.copy(self)
        vars(other).pop("_fillings", None)  # They were read from this container.
        vars(other).update(_data=self._data.copy())
        return other

    def _read(self, rows: Array) -> Array:
        return self._data[rows]

    def write(self, rows: Array, data: Array) -> None:
        """Write channels into the result."""
        self._data[rows] = data

    def result(self, as_array: bool = False) -> Array:
        """Return the data, shape (n_epochs, n_channels, n_times)."""
        return self._data.reshape(len(self._data), self.n_runs, -1).transpose(1, 0, 2).copy()

    def result_as_input_type(self) -> list[mne.BaseEpochs]:
        """Return the result as a list of Epochs, which keeps their annotations."""
        pieces = np.split(self._data, self._first_runs[1:-1] * self.n_times, axis=1)
        parts = [part.new_copy() for part in self._parts]
        for part, piece in zip(parts, pieces, strict=True):
            part.write(np.arange(len(piece)), piece)
        return [part.result() for part in parts]

    def apply_baseline(self, change: Array) -> Array:
        """Apply the baseline correction of each item of the list to its part of ``change``."""
        pieces = np.split(change, self._first_runs[1:-1] * self.n_times, axis=1)
        return np.hstack(
            [part.apply_baseline(x) for part, x in zip(self._parts, pieces, strict=True)]
        )

    def annotated_masks(self) -> Masks:
        """Return what the annotations mask and split."""
        good, edges = [], []
        spans = defaultdict(list)
        for part, offset in zip(self._parts, self._first_runs[:-1] * self.n_times, strict=True):
            masks = part.annotated_masks()
            good.append(masks.good)
            edges.append(masks.edges + offset)
            for row, own in masks.channel_spans.by_row.items():
                spans[row].append(own + offset)
        joined = ChannelSpans({row: np.vstack(own) for row, own in spans.items()})
        return Masks(np.concatenate(good), np.unique(np.concatenate(edges)), joined)

    def source_annotations(self) -> list[str]:
        """Return the description of each annotation of the Raws that the epochs were cut from."""
        by_source = {part.source_key: part for part in self._parts}
        return [name for part in by_source.values() for name in part.source_annotations()]

    def annotated_beats(self, name: str | None = None) -> tuple[Array, Array] | None:
        """Return the annotated beats in and near each epoch, or None if any item has none."""
        all_times = []
        all_runs = []
        for part, first_run in zip(self._parts, self._first_runs[:-1], strict=True):
            beats = part.annotated_beats(name)
            if beats is None:
                return None
            times, runs = beats
            all_times.append(times + first_run * self.n_times / self.sfreq)
            all_runs.append(runs + first_run)
        return np.concatenate(all_times), np.concatenate(all_runs)

    def stimulus_times(self) -> dict[str, Onsets]:
        """Return the events and annotations that each item knows of."""
        found: dict[bytes | int, dict[str, list[Array]]] = defaultdict(lambda: defaultdict(list))
        for part in self._parts:
            for name, onsets in part.event_onsets.items():
                found[part.source_key or id(part)][name].append(onsets)
        by_source = {
            key: {name: np.concatenate(own) for name, own in events.items()}
            for key, events in found.items()
        }
        parts = defaultdict(list)
        for part, first_run in zip(self._parts, self._first_runs[:-1], strict=True):
            events = by_source.get(part.source_key or id(part), {})
            for name, (times, runs) in part.stimuli_among(events).items():
                offset = first_run * self.n_times / self.sfreq
                parts[name].append(Onsets(times + offset, runs + first_run))
        return {name: Onsets.joined(own) for name, own in parts.items()}

    def annotated_samples(self, name: str, margins: tuple[float, float]) -> Array | None:
        """Mark the samples under the annotations called ``name``, widened by some seconds."""
        masks = [part.annotated_samples(name, margins) for part in self._parts]
        if all(mask is None for mask in masks):
            return None
        return np.concatenate(
            [
                np.zeros(part.n_runs * self.n_times, bool) if mask is None else mask
                for part, mask in zip(self._parts, masks, strict=True)
            ]
        )
