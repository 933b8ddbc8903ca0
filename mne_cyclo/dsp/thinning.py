"""A sample that is enough for an estimate."""

from .._typing import Array


def at_most(values: Array, n: int) -> Array:
    """Give at most ``n`` rows, evenly spaced from the first."""
    return values[:: -(-len(values) // n)]
