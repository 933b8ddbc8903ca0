"""All that a live stream starts from, and how it is saved.

The keywords of the records are the file format and never change.
"""

from dataclasses import dataclass

from .._state import FLAG, INTEGER, NUMBER, ArrayOf, Optional, Record
from .._typing import Array
from .gradient.template import VolumeMean
from .pulse.model import PulseCalibration, PulseModel


@dataclass(frozen=True)
class Calibration:
    """What ``LiveCleaner.fit`` learns. Sample 0 is the first after the calibration.

    Attributes
    ----------
    sfreq, output_sfreq : float
        The sampling rates in Hz.
    latency : float
        The longest delay in seconds.
    preserve : float
        The share of the EEG's amplitude to keep.
    body_rows : ndarray of int
        The channels that are freed of the gradient artifact.
    quiet_sds : ndarray
        The SD of their differences without it.
    volumes : VolumeMean | None
        The sequence that was running last.
    pulse : PulseCalibration | None
        The pulse artifact, if there is one.
    trigger_rows : ndarray of int
        The trigger channels.
    trigger_code : int | None
        The code with which they mark a volume.
    tail : ndarray, shape (n_channels, n_times)
        The last seconds of the calibration, which a stream runs through before it starts.
    """

    sfreq: float
    output_sfreq: float
    latency: float
    preserve: float
    body_rows: Array
    quiet_sds: Array
    volumes: VolumeMean | None
    pulse: PulseCalibration | None
    trigger_rows: Array
    trigger_code: int | None
    tail: Array


_PULSE_MODEL = Record(
    PulseModel,
    template=ArrayOf("n_followed", None),
    peak=INTEGER,
    projection=ArrayOf(None, "n_followed"),
    eeg_covariance=ArrayOf("n_stacked", "n_stacked"),
    channel_covariance=ArrayOf("n_followed", "n_followed"),
    variances=ArrayOf(None),
    eeg_power=NUMBER,
    period=NUMBER,
    scatter=NUMBER,
    n_eeg=INTEGER,
)
_PULSE = Record(
    PulseCalibration,
    model=_PULSE_MODEL,
    scale=NUMBER,
    rows=ArrayOf("n_followed", kinds="i"),
    sensor_rows=ArrayOf(None, kinds="i"),
    products=Optional(ArrayOf(None, None)),
)
_VOLUMES = Record(
    VolumeMean,
    period=NUMBER,
    onset=NUMBER,
    mean=ArrayOf(None, "n_body"),
    aliases=ArrayOf(2, None, "n_body"),
    gram=ArrayOf(3, 3),
    usual=ArrayOf("n_body"),
    noise=ArrayOf(None),
    count=INTEGER,
    was_outlier=FLAG,
)
CALIBRATION = Record(
    Calibration,
    sfreq=NUMBER,
    output_sfreq=NUMBER,
    latency=NUMBER,
    preserve=NUMBER,
    body_rows=ArrayOf("n_body", kinds="i"),
    quiet_sds=ArrayOf("n_body"),
    volumes=Optional(_VOLUMES),
    pulse=Optional(_PULSE),
    trigger_rows=ArrayOf(None, kinds="i"),
    trigger_code=Optional(INTEGER),
    tail=ArrayOf(None, None),
)
