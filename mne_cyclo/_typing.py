"""Type names that the whole package uses."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A Raw, an Epochs, a list of Epochs, or an array with time as its last axis.
Instance: TypeAlias = Any
Verbose: TypeAlias = bool | str | int | None
