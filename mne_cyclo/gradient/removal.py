"""Subtracting the scans of a survey from a recording, piece by piece. Nothing is searched for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._log import progress
from .._threads import ahead
from .._typing import Array
from ..containers import Container
from ..containers.pieces import PieceWriter
from ..containers.recording import Reader, pieces
from .block_model import SubtractionSettings, estimate_block
from .blocks import Block, BlockReport, block_reach, plan_blocks
from .subtraction import BlockSubtractor
from .survey import Survey


@dataclass(frozen=True)
class RemovalPlan:
    """What is to be subtracted from which channels of a recording.

    Attributes
    ----------
    container : Container
        The recording.
    rows : ndarray of int
        The channels to clean.
    is_watched : ndarray of bool
        Those among them that decide what has failed.
    survey : Survey
        The scans and the markers.
    blocks : list of Block
        The parts of the scans that are estimated one by one.
    settings : SubtractionSettings
        The method and its parameters.
    """

    container: Container
    rows: Array
    is_watched: Array
    survey: Survey
    blocks: list[Block]
    settings: SubtractionSettings


def watched_rows(container: Container, rows: Array) -> Array:
    """Return the good EEG channels among ``rows``, or all of them if there is none.

    An ECG or a bad channel is cleaned, but decides neither what is a scan nor what has failed.
    """
    eeg = np.intersect1d(rows, container.eeg_rows())
    return eeg if len(eeg) else rows


def plan_removal(
    container: Container, rows: Array, survey: Survey, settings: SubtractionSettings
) -> RemovalPlan:
    """Split the scans of a survey into blocks."""
    return RemovalPlan(
        container=container,
        rows=rows,
        is_watched=np.isin(rows, watched_rows(container, rows)),
        survey=survey,
        blocks=plan_blocks(survey.scans, len(rows), container.n_times, container.sfreq),
        settings=settings,
    )


def subtract_scans(
    plan: RemovalPlan, writer: PieceWriter | None, pulse: Reader | None = None
) -> list[BlockReport]:
    """Hand the cleaned recording to a writer, and return what was found in each block.

    ``pulse`` reads a part of the data, in all channels, that the model is not to see. It stays in
    the result.
    """
    container = plan.container
    all_rows = np.arange(len(container.ch_names))

    def read(chosen: Array, start: int, stop: int) -> Array:
        x = container.read_good(plan.rows[chosen], start, stop)
        if pulse is not None:
            x -= pulse(start, stop)[plan.rows[chosen]]
        return x

    subtractor = _make_subtractor(plan, read, plan.rows, plan.blocks)

    def read_piece(piece: tuple[int, int]) -> tuple[int, Array]:
        return piece[0], container.read_times(all_rows, *piece, checked=plan.rows)

    with progress(container.n_times, "Gradient artifact") as bar:
        for start, x in ahead(read_piece, pieces(0, container.n_times, len(all_rows))):
            is_scanned = subtractor.subtract(x, plan.rows, start)
            if writer is not None:
                writer.write(start, x, is_scanned)
            bar.update(x.shape[1])
    return subtractor.reports


def clean_block(plan: RemovalPlan, block: Block, rows: Array, read: Reader) -> Array:
    """Return one block of the channels ``rows``, which ``read`` gives, without its artifact."""
    x = read(block.start, block.stop)
    subtractor = _make_subtractor(plan, lambda chosen, *span: read(*span)[chosen], rows, [block])
    subtractor.subtract(x, np.arange(len(x)), block.start)
    return x


def _make_subtractor(
    plan: RemovalPlan, read: Callable[[Array, int, int], Array], rows: Array, blocks: list[Block]
) -> BlockSubtractor:
    """Return a subtractor for ``rows``. ``read`` takes indices among them, and a range."""
    good, sfreq = plan.container.recording.good, plan.container.sfreq
    spans = plan.container.channel_spans

    def estimate_group(block: Block, chosen: Array) -> tuple[Array, BlockReport]:
        is_bad = spans.mask(rows[chosen[0]], 0, len(good))
        artifact, report = estimate_block(
            partial(read, chosen), len(chosen), good & ~is_bad, sfreq, block, plan.settings
        )
        return artifact, report.without(is_bad, block)

    def estimate(block: Block) -> tuple[Array, BlockReport]:
        # The model has one mask, so channels that are bad at other times are estimated apart.
        first, last = block_reach(block, sfreq)
        groups = spans.groups(rows, first - 1, last)
        artifacts, reports = zip(*(estimate_group(block, own) for own in groups), strict=True)
        if len(groups) == 1:
            return artifacts[0], reports[0]
        order = np.argsort(np.concatenate(groups))
        return np.vstack(artifacts)[order], BlockReport.joined(reports, groups)

    return BlockSubtractor(estimate, blocks, len(rows), sfreq)
