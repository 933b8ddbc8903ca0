"""Publishing the cleaned samples, and their flags, as two LSL streams."""

import socket
import time

import numpy as np
from mne_lsl.lsl import StreamInfo, StreamOutlet

from ..._typing import Array
from .channels import Channels
from .stamped import StampedBlock

#: LSL sends a push in packets of at most this many samples. Its default of 1 costs much time.
_PACKET_SAMPLES = 1024
#: The seconds that consumers get to take the last samples, which LSL drops when an outlet closes.
#: Chosen by judgement.
_LINGER_SECONDS = 0.5


class Publisher:
    """The streams ``name`` and ``name-flags``, with the source's channels at ``sfreq``."""

    def __init__(self, name: str, channels: Channels, sfreq: float, delay: float) -> None:
        self._scales = channels.scales
        dtype = np.promote_types(channels.dtype, np.float32).name  # it holds the source's numbers
        samples = _describe(name, "EEG", channels, sfreq, dtype)
        samples.set_channel_info(channels.info)
        samples.set_channel_units(channels.units)
        highpass, lowpass = channels.band
        for edge, hertz in (("highpass", highpass), ("lowpass", min(lowpass, sfreq / 2))):
            samples.desc.child("filters").child(edge).first_child().set_value(str(hertz))
        samples.desc.append_child("mne-cyclo").append_child_value("delay", f"{delay:g}")
        flags = _describe(f"{name}-flags", "Flags", channels, sfreq, "int8")
        flags.set_channel_types("misc")
        self._outlets = [StreamOutlet(stream, _PACKET_SAMPLES) for stream in (samples, flags)]

    def push(self, block: StampedBlock, flags: Array) -> None:
        """Publish a block. What the source lost stays a gap in the time stamps."""
        is_kept = ~block.is_lost
        stamps = block.stamps[is_kept]
        for outlet, values in zip(self._outlets, (block.data / self._scales, flags), strict=True):
            samples = np.ascontiguousarray(values.T[is_kept], outlet.dtype)
            if len(stamps) > 1:
                outlet.push_chunk(samples, stamps)
            elif len(stamps):
                outlet.push_sample(samples[0], float(stamps[0]))

    def close(self) -> None:
        """End both streams."""
        if any(outlet.has_consumers for outlet in self._outlets):
            time.sleep(_LINGER_SECONDS)
        self._outlets.clear()


def _describe(name: str, kind: str, channels: Channels, sfreq: float, dtype: str) -> StreamInfo:
    # With a lasting ID, consumers find the stream again when the command is started anew.
    source_id = f"mne-cyclo:{socket.gethostname()}:{name}"
    description = StreamInfo(name, kind, channels.info["nchan"], sfreq, dtype, source_id)
    description.set_channel_names(channels.info.ch_names)
    return description
