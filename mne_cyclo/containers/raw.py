"""The container for continuous recordings (``mne.io.Raw``)."""

from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import mne
import numpy as np

from .._log import log_level
from .._typing import Array
from ..dsp.triggers import Steps, find_triggers
from .base import (
    HEARTBEAT,
    READING,
    Container,
    Masks,
    is_bad_name,
    is_beat,
    is_heartbeat,
    is_named,
    join_names,
    onsets_by_name,
    samples_under,
)
from .recording import pieces
from .triggers import Triggers, has_status_bits
from .types import Output


class RawContainer(Container):
    """A Raw. Unless ``in_place`` is set, it is copied before it is changed or loaded from disk."""

    def __init__(self, raw: mne.io.BaseRaw, sfreq: float | None, in_place: bool) -> None:
        super().__init__(raw.info, sfreq, 1, raw.n_times)
        self.first_samp = raw.first_samp
        self._raw = raw
        self._may_write = in_place

    def new_copy(self) -> "RawContainer":
        """Return a new container of the same data, with a result of its own."""
        return RawContainer(self._raw, None, in_place=False)

    def _with_channels(self, data: Array, channels: mne.Info) -> Output:
        # MNE has no public way to replace the channels of an Info. So the new channels are added to
        # a placeholder channel, which is then dropped. One sample is enough, and copies no data.
        old = mne.io.RawArray(np.zeros((self.info["nchan"], 1)), self.info, self.first_samp)
        new = mne.io.RawArray(np.zeros((channels["nchan"], 1)), channels, self.first_samp)
        old.pick([0]).rename_channels({self.ch_names[0]: "~"})
        info = old.add_channels([new], force_update_info=True).drop_channels("~").info
        out = mne.io.RawArray(data, info, self.first_samp)

        # Annotations of particular channels do not apply to the new ones, but for bad sources.
        annotations = self._raw.annotations
        applies = [
            not names or (is_bad_name(name) and not self.source_names.isdisjoint(names))
            for name, names in zip(annotations.description, annotations.ch_names, strict=True)
        ]
        general = annotations[np.array(applies, bool)]
        if general:
            out.annotations.append(
                general.onset, general.duration, general.description, extras=general.extras
            )
        self._protect_source(out)
        return out

    def _copy_if_shared(self) -> None:
        if not self._may_write:
            self._raw = self._raw.copy()
            self._may_write = True

    def _writable(self) -> mne.io.BaseRaw:
        """Return the Raw, loaded, and copied first unless it may be overwritten."""
        with self._reading():
            self._copy_if_shared()
            if not self._raw.preload:
                self._raw.load_data(verbose="warning")
        return self._raw

    def _reading(self) -> AbstractContextManager[object]:
        return nullcontext() if self._raw.preload else READING

    def _read(self, rows: Array) -> Array:
        raw = self._raw if self._raw.preload else self._writable()
        return _as_real(raw.get_data(rows))

    def _read_times(self, rows: Array, start: int, stop: int) -> Array:
        # From a file, MNE reads a range of channels faster than a choice among them.
        read = rows if self._raw.preload else np.arange(rows.min(), rows.max() + 1)
        is_all = np.array_equal(read, np.arange(len(self.ch_names)))  # Checking picks is slow.
        with self._reading():
            data = _as_real(self._raw.get_data(None if is_all else read, start, stop))
        return data if np.array_equal(read, rows) else data[rows - read[0]]

    def write_times(self, start: int, data: Array) -> None:
        """Write some samples of all channels into the result."""
        self._writable()[:, start : start + data.shape[1]] = data

    def at_rate(self, data: Array, sfreq: float) -> mne.io.BaseRaw:
        """Return a Raw like this one that holds all its channels at another sampling rate."""
        # MNE has no public way to change the rate of an Info but to resample some data.
        stub = np.zeros((len(data), 4 * int(np.ceil(self.sfreq / sfreq))))
        with log_level("error"):
            info = mne.io.RawArray(stub, self.info).resample(sfreq).info
            out = mne.io.RawArray(data, info, round(self.first_samp * sfreq / self.sfreq))
        annotations = self._raw.annotations
        if len(annotations):
            end = out.n_times / sfreq
            onsets = np.minimum(annotations.onset - self._raw.first_time, out.times[-1])
            out.annotations.append(
                onsets + out.first_time,
                np.minimum(annotations.duration, end - onsets),
                annotations.description,
                annotations.ch_names,
                extras=annotations.extras,
            )
        self._protect_source(out)
        return out

    def _protect_source(self, out: mne.io.BaseRaw) -> None:
        """Tell a new Raw its source file, so that a writer can refuse to overwrite that."""
        files = self._raw.filenames
        if len(files) == 1 and files[0] and files[0].exists():
            out.filenames = files

    def write(self, rows: Array, data: Array) -> None:
        """Write channels into the result."""
        self._writable()[rows, :] = data

    def result(self, as_array: bool = False) -> Output:
        """Return the Raw, or its data."""
        return self._writable().get_data() if as_array else self._writable()

    def allocate_in(self, pool: Executor) -> Future[Output]:
        """Make the result's copy of the data in another thread."""
        # A file is loaded at the first write instead. MNE's readers set the log level, which all
        # threads share.
        return pool.submit(self.result if self._raw.preload else lambda: None)

    def annotated_masks(self) -> Masks:
        """Return what the annotations mask and split."""
        # Onsets count from the start of acquisition, whether or not there is a meas_date.
        return self._masks_from(self._raw.annotations, np.array([self._raw.first_time]))

    def _onsets(self, mask: Array) -> Array:
        """Return the onsets of some annotations, in seconds from the first sample."""
        return self._raw.annotations.onset[mask] - self._raw.first_time

    def annotated_beats(self, name: str | None = None) -> tuple[Array, None] | None:
        """Return the times of annotated beats, or else of the triggers called ``name``."""
        times = self._onsets(is_beat(self._raw.annotations, name))
        if name is not None and not len(times):
            times = self.triggers.times(name)
        return (times, None) if len(times) else None

    def event_times(self, name: str) -> Array:
        """Return the times of the annotations called ``name``, or else of those triggers."""
        if (is_wanted := is_named(self._raw.annotations, name)).any():
            return self._onsets(is_wanted)
        if len(times := self.triggers.times(name)):
            return times
        names = [*sorted(set(map(str, self._raw.annotations.description))), *self.trigger_times()]
        known = f"It has {join_names(map(repr, names))}." if names else "It has none."
        raise ValueError(f"The recording has no marker named {name!r}. {known}")

    def event_names(self, name: str) -> list[str]:
        """Return the descriptions or the triggers that a user's name for events stands for."""
        annotations = self._raw.annotations
        found = sorted(set(map(str, annotations.description[is_named(annotations, name)])))
        return found or self.triggers.names(name)

    @cached_property
    def triggers(self) -> Triggers:
        """The events on the trigger channels."""
        rows = mne.pick_types(self.info, stim=True, exclude="bads")
        if not len(rows):
            return Triggers({}, self.sfreq)
        parts = [
            [Steps.of(x) for x in self._read_times(rows, start, stop)]
            for start, stop in pieces(0, self.n_times, len(rows))
        ]
        events = {
            self.ch_names[row]: find_triggers(
                Steps.joined(own), has_status_bits(self.ch_names[row])
            )
            for row, own in zip(rows, zip(*parts, strict=True), strict=True)
        }
        return Triggers(events, self.sfreq)

    def event_times_by_name(self) -> dict[str, Array]:
        """Return the times of the annotations by description, except beats and bad spans."""
        onsets = onsets_by_name(self._raw.annotations)
        return {name: times - self._raw.first_time for name, times in onsets.items()}

    def annotated_samples(self, name: str, margins: tuple[float, float]) -> Array | None:
        """Mark the samples under the annotations called ``name``, widened by some seconds."""
        annotations = self._raw.annotations
        if not (is_wanted := is_named(annotations, name)).any():
            return None
        return samples_under(
            annotations[is_wanted], margins, self._raw.first_time + self._raw.times
        )

    def annotate(self, name: str, onsets: Array, durations: Array) -> None:
        """Add annotations to the result, with onsets in seconds from its first sample.

        Heartbeat annotations replace any that were there.
        """
        self._copy_if_shared()
        annotations = self._raw.annotations
        if name == HEARTBEAT:
            annotations.delete(np.flatnonzero(is_heartbeat(annotations)))
        # Appending keeps the existing onsets. set_annotations would shift them in cropped data.
        if len(onsets):
            annotations.append(onsets + self._raw.first_time, durations, [name] * len(onsets))

    def loaded(self) -> mne.io.BaseRaw:
        """Return the Raw with its data in memory. It is not copied if they are there already."""
        return self._raw if self._raw.preload else self.new_copy().result()

    @property
    def raw(self) -> mne.io.BaseRaw:
        """The Raw with all changes so far. Its data may not be loaded."""
        return self._raw


def _as_real(data: Array) -> Array:
    if np.iscomplexobj(data):
        raise TypeError("The data are complex. Clean them before the Hilbert transform.")
    return np.require(data, float, ["C", "O", "W"])
