"""Buffered samples as a recording to calibrate on, be they the command's or an mne-lsl stream's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import mne
import numpy as np

from ..._checks import check_number
from ..._log import warn
from ..._typing import Array
from ...dsp.masks import true_spans
from .channels import ChannelOptions, channels_of_stream, check_size_is_known
from .declarations import COUNTER_TYPE
from .gaps import GapFinder
from .stamped import join

if TYPE_CHECKING:
    from mne_lsl.stream import StreamLSL


def raw_from_stream(
    stream: "StreamLSL",
    duration: float | None = None,
    *,
    types: Mapping[str, str] | None = None,
    unit: str | None = None,
) -> mne.io.BaseRaw:
    """Return the latest samples of an mne-lsl stream in volts, to calibrate on.

    Unlike the stream's own ``info``, it follows the scale factors, trigger channels and counters
    that the amplifiers' programs declare. :doc:`/lsl` lists them.

    Parameters
    ----------
    stream : mne_lsl.stream.StreamLSL
        A connected stream, without filters or callbacks. Its channels may have been picked, but
        not renamed. Its bad channels stay bad.
    duration : float | None
        The most seconds to return. None returns all that the buffer has received.
    types : dict | None
        MNE's types of channels that the source declares wrongly, by their names.
    unit : str | None
        The unit of the voltages, such as ``"uV"``, or the size of one count, such as ``"0.5uV"``.
        None takes what is declared.

    Returns
    -------
    mne.io.Raw
        The samples. Those that were lost are NaN, under the annotation ``BAD_missing``.
    """
    check_number("duration, in seconds,", duration, 0, also=[None])
    options = ChannelOptions(types=types or {}, bads=stream.info["bads"], unit=unit)
    channels = channels_of_stream(stream.sinfo, options).pick(stream.ch_names)
    check_size_is_known(channels, 'unit="0.5uV"')
    if channels.without_unit:
        warn(
            f"The stream gives no known unit for {len(channels.without_unit)} channels. They are "
            "taken for microvolts, which is LSL's convention. If not, pass unit."
        )
    numbers, stamps = stream.get_data(duration, picks=stream.ch_names, exclude=())
    has_arrived = stamps != 0  # the buffer begins as zeros
    if not np.any(has_arrived):
        raise ValueError("The stream has received no samples yet. Wait for the calibration.")
    gaps = GapFinder(len(numbers), channels.info["sfreq"], patience=0.0)
    blocks = gaps(channels.to_mne(numbers[:, has_arrived]), stamps[has_arrived])
    return as_raw(join(blocks).data, channels.info)


def as_raw(data: Array, info: mne.Info) -> mne.io.BaseRaw:
    """Return samples, which it changes, as a Raw in which those that are missing are marked bad."""
    is_missing = ~np.isfinite(data)
    is_unused = np.isin(info.ch_names, info["bads"])
    is_unused |= np.isin(info.get_channel_types(), ("stim", COUNTER_TYPE))
    data[is_missing & is_unused[:, None]] = 0
    starts, stops = true_spans(is_missing[~is_unused].sum(0) > 0).T / info["sfreq"]
    raw = mne.io.RawArray(data, info, verbose=False)
    return raw.set_annotations(mne.Annotations(starts, stops - starts, "BAD_missing"))
