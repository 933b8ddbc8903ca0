"""Subtracting a cleaner's estimate of the artifact from the data, at their own sampling rate."""

from collections.abc import Callable

import numpy as np

from .._threads import for_each
from .._typing import Array
from ..containers import Container
from ..containers.recording import Recording
from .inputs import ArtifactEstimate, CleanerInput


def subtract_artifact(
    container: Container,
    data: CleanerInput,
    estimate: ArtifactEstimate | None,
    *,
    postprocess: Callable[[Array, Recording], Array],
    return_artifact: bool,
) -> None:
    """Write the cleaned channels into the container's result, or else what was removed.

    That result must exist already, since threads write to it side by side.
    """
    recording = data.eeg.recording
    if return_artifact:
        cleaned_rows = np.empty(0, int) if estimate is None else recording.rows
        for row in np.setdiff1d(container.recording.rows, cleaned_rows):
            container.write(np.array([row]), np.zeros((1, len(recording.good))))
    if estimate is None:
        return
    artifact = estimate.artifact
    timeline = data.signals.timeline

    def clean_block(block: slice) -> None:
        x = recording.read(block)
        before = x.copy() if return_artifact or container.is_epoched else x
        timeline.add(x, artifact[block], -data.signals.scale)
        if estimate.subtract_rest is not None:
            estimate.subtract_rest(x)
        if container.is_epoched:
            x = before - container.apply_baseline(_removed(before, x))
        x = postprocess(x, recording)
        if return_artifact:
            x = _removed(before, x)
        else:
            x = container.undo_filling(recording.rows[block], x)
        container.write(recording.rows[block], x)

    for_each(clean_block, recording.blocks())


def _removed(before: Array, after: Array) -> Array:
    """Return the difference, with zeros where a bad span holds no numbers."""
    return np.subtract(before, after, out=np.zeros_like(before), where=np.isfinite(before))
