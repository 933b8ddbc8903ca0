"""Declaring what a fitted estimator holds, so that it can be saved, and checked when it is read.

Each estimator has a ``State``: a version, and an entry for everything that ``fit`` learns. The
names of the entries are part of the file format. The attributes that hold them are not, so an
attribute can be renamed freely, with ``kept_in``. Any other change needs a new version, and a
function in ``io.migrations`` that upgrades the one before.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

#: The length of each named axis, as far as it has been seen in one estimator.
Sizes = dict[str, int]


class Entry(ABC):
    """One thing that an estimator has learned."""

    attribute: str | None = None

    def kept_in(self, attribute: str) -> Self:
        """Name the attribute that holds the entry, if that is not the entry's own name."""
        entry = copy.copy(self)
        entry.attribute = attribute
        return entry

    def store(self, value: Any) -> Any:
        """Return the value without any of the package's internal classes."""
        return value

    @abstractmethod
    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Undo ``store``. Raise a ValueError if the stored value is not what was declared."""


def _check_size(axis: str | int | None, size: int, name: str, sizes: Sizes) -> None:
    expected = sizes.setdefault(axis, size) if isinstance(axis, str) else axis
    if expected not in (None, size):
        raise ValueError(f"{name} has a length of {size} where {expected} is expected")


class Value(Entry):
    """A value of one of some types, which is stored as it is."""

    def __init__(self, *types: type) -> None:
        self.types = types

    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Check the type."""
        if not isinstance(stored, self.types):
            raise ValueError(f"{name} is a {type(stored).__name__}, not a {self.types[0].__name__}")
        return stored


class ArrayOf(Entry):
    """An array. Each axis has a length, a name that stands for one length throughout, or None.

    ``kinds`` lists the ``dtype.kind`` characters that are allowed.
    """

    def __init__(self, *axes: str | int | None, kinds: str = "fc") -> None:
        self.axes = axes
        self.kinds = kinds

    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Check the type and the shape."""
        if not isinstance(stored, np.ndarray) or stored.dtype.kind not in self.kinds:
            raise ValueError(f"{name} is not an array of the expected type")
        if stored.ndim != len(self.axes):
            raise ValueError(f"{name} has {stored.ndim} axes where {len(self.axes)} are expected")
        for axis, size in zip(self.axes, stored.shape, strict=True):
            _check_size(axis, size, name, sizes)
        return stored


class ListOf(Entry):
    """A list, or a tuple, of entries of one kind."""

    def __init__(self, item: Entry, length: str | int | None = None) -> None:
        self.item = item
        self.length = length

    def store(self, value: Any) -> Any:
        """Store each item."""
        return type(value)(map(self.item.store, value))

    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Check the length, and restore each item."""
        if not isinstance(stored, list | tuple):
            raise ValueError(f"{name} is not a list")
        _check_size(self.length, len(stored), name, sizes)
        # An axis that is first named inside an item may have another length in the next item.
        return type(stored)(self.item.restore(item, name, dict(sizes)) for item in stored)


class Optional(Entry):
    """An entry, or None."""

    def __init__(self, entry: Entry) -> None:
        self.entry = entry

    def store(self, value: Any) -> Any:
        """Store the entry, if there is one."""
        return None if value is None else self.entry.store(value)

    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Restore the entry, if there is one."""
        return None if stored is None else self.entry.restore(stored, name, sizes)


class Record(Entry):
    """An object whose attributes are entries. ``build`` takes them as keywords."""

    def __init__(self, build: Callable[..., Any], /, **entries: Entry) -> None:
        self.build = build
        self.entries = entries
        self.attributes = {key: entry.attribute or key for key, entry in entries.items()}

    def store(self, value: Any) -> dict[str, Any]:
        """Return the entries by name."""
        return {
            key: entry.store(getattr(value, self.attributes[key]))
            for key, entry in self.entries.items()
        }

    def restore(self, stored: Any, name: str, sizes: Sizes) -> Any:
        """Check that exactly the declared entries are there, and build the object."""
        if not isinstance(stored, Mapping):
            raise ValueError(f"{name} is not a record")
        if missing := self.entries.keys() - stored.keys():
            raise ValueError(f"{name} lacks {', '.join(sorted(missing))}")
        if unknown := stored.keys() - self.entries.keys():
            raise ValueError(f"{name} has the unknown entry {', '.join(sorted(unknown))}")
        return self.build(
            **{
                self.attributes[key]: entry.restore(stored[key], f"{name}.{key}", sizes)
                for key, entry in self.entries.items()
            }
        )


class State(Record):
    """All that an estimator learns. An entry ``x`` is held by the fitted attribute ``x_``."""

    def __init__(self, version: int, /, **entries: Entry) -> None:
        super().__init__(dict, **entries)
        self.version = version
        self.attributes = {key: entry.attribute or f"{key}_" for key, entry in entries.items()}

    def is_held_by(self, estimator: object) -> bool:
        """Return whether an estimator has every entry."""
        return all(hasattr(estimator, attribute) for attribute in self.attributes.values())


NUMBER = Value(Real)
INTEGER = Value(int, np.integer)
FLAG = Value(bool, np.bool_)
TEXT = Value(str)
#: The entries that every estimator has.
COMMON_ENTRIES: dict[str, Entry] = {
    "ch_names": ListOf(TEXT, "n_channels"),
    "settings": Value(dict),
}
#: All channels of the fitted data, picked or not. Files of format 1 do not have them.
INPUT_CH_NAMES = Optional(ListOf(TEXT)).kept_in("_input_ch_names")
