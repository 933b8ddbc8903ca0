"""The inner loop of the compiled FIR filters: windows, decimation and the matched filter."""

from .._compile import compiled
from .._typing import Array

#: Taps are applied in blocks of this fixed number, which the compiler unrolls.
TAP_BLOCK = 8


@compiled
def add_filtered(source: Array, taps: Array, target: Array) -> None:
    """Add the sum over ``k`` of ``taps[k] * source[i + k]`` to each ``target[i]``.

    The number of taps is a multiple of ``TAP_BLOCK``.
    """
    for first in range(0, len(taps), TAP_BLOCK):
        block = taps[first : first + TAP_BLOCK]
        shifted = source[first:]
        for i in range(len(target)):
            total = target[i]
            for k in range(TAP_BLOCK):
                total += block[k] * shifted[i + k]
            target[i] = total
