"""The names of the events on a recording's trigger channels."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..dsp.triggers import Events

#: The names of channels that carry any code, and so do not say what an event is.
_PORT_NAME = re.compile(
    r"STI ?(014|101)?|stim|status|(trig(gers?)?|markers?|events?)(stream)?", re.IGNORECASE
)


class _Kind(NamedTuple):
    """The events of one code on one channel."""

    channel: str
    code: str
    samples: Array
    values: Array


def has_status_bits(name: str) -> bool:
    """Tell whether a trigger channel has the name that BioSemi gives its own."""
    return name.lower() == "status"


class Triggers:
    """The events of some channels, given by the channels' names, with times in seconds."""

    def __init__(self, channels: dict[str, Events], sfreq: float) -> None:
        self._sfreq = sfreq
        self._kinds = [
            _Kind(name, f"{code:.10g}", samples[codes == code], values[codes == code])
            for name, (samples, codes, values) in channels.items()
            for code in np.unique(codes)
        ]
        self._named = _by_name(self._kinds)

    def by_name(self) -> dict[str, Array]:
        """Return the times of each kind of event, by its code or else by its channel."""
        return {name: self._times(kinds) for name, kinds in self._named.items()}

    def times(self, name: str) -> Array:
        """Return the times of a code, or of all events of a channel. There may be none."""
        return self._times(self._find(name))

    def names(self, name: str) -> list[str]:
        """Return the keys of ``by_name`` that a user's name for events stands for."""
        times = self.times(name)
        return [key for key, own in self.by_name().items() if np.isin(own, times).all()]

    def value(self, name: str) -> int | None:
        """Return the whole number that marks these events and no others, if there is one."""
        values = np.unique(np.concatenate([[], *(kind.values for kind in self._find(name))]))
        if len(values) != 1 or values[0] <= 0 or not values[0].is_integer():
            return None
        with_value = self._times([kind for kind in self._kinds if values[0] in kind.values])
        return int(values[0]) if len(with_value) == len(self.times(name)) else None

    def _find(self, name: str) -> list[_Kind]:
        if of_channel := [kind for kind in self._kinds if kind.channel == name]:
            return of_channel
        if not name.isdecimal():
            return self._named.get(name, [])
        code = int(name)
        return (
            self._named.get(str(code))
            or [kind for kind in self._kinds if kind.code == str(code)]
            or [kind for kind in self._kinds if code in kind.values]
        )

    def _times(self, kinds: list[_Kind]) -> Array:
        return np.unique(np.concatenate([[], *(kind.samples for kind in kinds)])) / self._sfreq


def _by_name(kinds: list[_Kind]) -> dict[str, list[_Kind]]:
    """Name each kind of event once, though a channel may sum up the others, as EGI's does."""
    n_codes = Counter(kind.channel for kind in kinds)

    def is_line(kind: _Kind) -> bool:
        is_told_by_channel = kind.code == "1" or len(n_codes) > 1
        is_port = _PORT_NAME.fullmatch(kind.channel)
        return n_codes[kind.channel] == 1 and is_told_by_channel and not is_port

    lines = [kind for kind in kinds if is_line(kind)]
    named: dict[str, list[_Kind]] = {}
    for kind in kinds:
        is_repeated = any(np.array_equal(kind.samples, line.samples) for line in lines)
        if not is_line(kind) and not is_repeated:
            named.setdefault(kind.code, []).append(kind)
    coded = np.concatenate([[], *(kind.samples for own in named.values() for kind in own)])
    # A line that is one bit of several codes tells nothing that they do not.
    return named | {
        line.channel: [line] for line in lines if not np.isin(line.samples, coded).all()
    }
