"""Subtracting the artifact of successive blocks from the pieces of a recording."""

from collections.abc import Callable

import numpy as np

from .._threads import for_each, has_helpers
from .._typing import Array
from .blocks import Block, BlockReport
from .signals import decay_at, subtract_integrated


class BlockSubtractor:
    """Subtracts the artifact from a recording's samples, which must be handed over in order.

    Parameters
    ----------
    estimate : callable
        Returns what ``estimate_block`` does, given a block.
    blocks : list of Block
        The blocks, in the order of time.
    n_channels : int
        The number of channels.
    sfreq : float
        The sampling rate in Hz.
    """

    def __init__(
        self,
        estimate: Callable[[Block], tuple[Array, BlockReport]],
        blocks: list[Block],
        n_channels: int,
        sfreq: float,
    ) -> None:
        self.reports: list[BlockReport] = []
        self._estimate = estimate
        self._waiting = list(blocks)
        #: The artifact of the first waiting blocks.
        self._artifacts: list[Array] = []
        self._state = np.zeros(n_channels)
        self._decay = decay_at(sfreq)

    def subtract(self, x: Array, rows: Array, start: int) -> bool:
        """Clean the next samples of ``rows`` in place, and tell whether any lie in a scan."""
        stop = start + x.shape[1]
        is_changed = False
        while self._waiting and (block := self._waiting[0]).start < stop:
            if not self._artifacts:
                self._estimate_next()
            first, last = max(start, block.start), min(stop, block.stop)
            subtract_integrated(
                x,
                rows,
                slice(first - start, last - start),
                self._artifacts[0][:, first - block.start :],
                self._decay,
                self._state,
            )
            is_changed = True
            if block.stop > stop:
                break
            del self._waiting[0], self._artifacts[0]
            if not self._waiting or self._waiting[0].start > block.stop:
                self._state[:] = 0
        return is_changed

    def _estimate_next(self) -> None:
        # Much of a block's estimate suits one thread only, so two blocks keep both busy. More would
        # only add memory.
        for artifact, report in for_each(self._estimate, self._waiting[: 1 + has_helpers()]):
            self._artifacts.append(artifact)
            self.reports.append(report)
