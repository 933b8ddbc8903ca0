"""The channel selection and the docstring entries that the estimators for audio share."""

from collections.abc import Iterable

from .._docs import docstring_filler
from .._log import warn
from ..containers import Container
from ..containers.recording import Recording
from ..containers.types import Picks
from ..dsp.channels import describe_dropped_channels, distinct_channels

shared_docs = docstring_filler(
    options="""picks : str | list | slice | None
    The sensors, as in MNE. None selects all good channels except stimulus and ECG channels.
sfreq : float | None
    The sampling rate in Hz. It is needed only for arrays.""",
    output="""output : "same" | "array"
    Whether to return the type of the input, or an array.""",
    verbose="""verbose : bool | str | int | None
    The log level, as in MNE.""",
    settings="""settings_ : dict
    The parameters, with ``"auto"`` resolved, and the package's ``version``.""",
)


def usable_sensors(container: Container, picks: Picks, without: Iterable[int] = ()) -> Recording:
    """Return the picked channels, and drop with a warning silence, steady noise and copies."""
    rows = container.signal_rows(picks, without)
    recording = container.recording.select(rows)
    if len(rows) > 1 and recording.good.any():
        names = [container.ch_names[row] for row in rows]
        x = recording.good_samples(recording.read())
        kept, reasons = distinct_channels(x, names, recording.sfreq)
        if reasons:
            warn(describe_dropped_channels(kept, reasons))
        recording = recording.select(rows[kept])
    return recording
