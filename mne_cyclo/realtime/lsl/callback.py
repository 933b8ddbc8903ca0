"""``StreamFilter``, which cleans the samples of an mne-lsl stream on their way into its buffer."""

from typing import TYPE_CHECKING

import mne
import numpy as np

from ..._checks import check_option
from ..._typing import Array
from ..cleaner import LiveCleaner
from ..faults import Fault
from .channels import ChannelOptions, Channels, channels_of_stream, check_size_is_known
from .declarations import COUNTER_TYPE, Declaration
from .gaps import GapFinder
from .stamped import StampedBlock, StampedStream, join

if TYPE_CHECKING:
    from mne_lsl.lsl import StreamInfo


class StreamFilter:
    """A callback for ``mne_lsl.stream.StreamLSL.add_callback`` that cleans the stream.

    It returns as many samples as it is given. They are older by the cleaner's delay, and have the
    time stamps of their acquisition. A gap in the time stamps is taken for lost samples, and stays
    a gap. :doc:`/lsl` is the manual.

    Parameters
    ----------
    cleaner : mne_cyclo.LiveCleaner
        Fitted to the stream's channels, without ``resample``. It is not changed.
    info : mne_lsl.lsl.StreamInfo | mne.Info | None
        The stream's ``sinfo``, whose units, scale factors, trigger channels and counters are then
        followed as in :func:`raw_from_stream`, or else its ``info``. With either, a mismatch is
        raised here. Otherwise it is raised in mne-lsl's thread, which logs it and disconnects.
    to_volts : bool | None
        For a stream that is not in volts: True if the calibration was in volts, as MNE reads a
        file, and False if it was in the stream's own numbers. None is True with ``sinfo``, and
        refuses such a stream otherwise. The result is always in the stream's own numbers.
    unit : str | None
        With ``sinfo``, overrides the declared unit as in :func:`raw_from_stream`.

    Attributes
    ----------
    stream : mne_cyclo.realtime.LiveStream
        The stream that cleans, with its ``heart_rate``, ``quality`` and ``is_scanning``.
    flags : ndarray of uint8, shape (n_times, n_channels)
        For each sample of the latest result, 0 or the :class:`Fault` that it has. The first
        ``stream.delay`` samples precede the data, repeat their first one, and are ``MISSING``.
    """

    def __init__(
        self,
        cleaner: LiveCleaner,
        info: "StreamInfo | mne.Info | None" = None,
        *,
        to_volts: bool | None = None,
        unit: str | None = None,
    ) -> None:
        if not isinstance(cleaner, LiveCleaner):
            raise TypeError(
                f"StreamFilter needs a fitted LiveCleaner; got {type(cleaner).__name__}."
            )
        check_option("to_volts", to_volts, [None, True, False])
        self.stream = cleaner.stream()
        self._sfreq = cleaner.settings_["sfreq"]
        if self.stream.sfreq != self._sfreq:
            raise ValueError(
                "A callback cannot resample, since mne-lsl's buffer keeps the source's rate. Fit "
                "with resample=None, or use mne-cyclo live --resample, which makes a new stream."
            )
        self._ch_names = list(cleaner.get_feature_names_out())
        self._to_volts = to_volts
        self._gaps = GapFinder(len(self._ch_names), self._sfreq, patience=0.0)
        self._declared: Channels | None = None
        untouched = np.empty(0, int)
        if info is not None and not isinstance(info, mne.Info):
            self._declared = self._read_description(info, unit)
            untouched = self._declared.rows("stim", COUNTER_TYPE)
            info = self._declared.info
        elif unit is not None:
            raise ValueError("unit needs the stream's description. Pass stream.sinfo as info.")
        for name in cleaner.ch_names_:
            if Declaration(label=name).mne_type or self._ch_names.index(name) in untouched:
                raise ValueError(
                    f"{name} holds triggers or a count, and the calibration took it for EEG. Fit "
                    "again, on raw_from_stream(stream)."
                )
        self._stamped = StampedStream(self.stream, self._sfreq, untouched)
        self._waiting: tuple[StampedBlock, Array] | None = None
        self.flags = np.zeros((0, len(self._ch_names)), np.uint8)
        if info is not None:
            self._scales(info)

    def __call__(self, data: Array, timestamps: Array, info: mne.Info) -> tuple[Array, Array]:
        """Clean the next samples.

        Parameters
        ----------
        data : ndarray, shape (n_times, n_channels)
            The new samples. They are not changed.
        timestamps : ndarray, shape (n_times,)
            Their times in seconds.
        info : mne.Info
            The stream's channels.

        Returns
        -------
        data : ndarray, shape (n_times, n_channels)
            Cleaned samples, ``stream.delay`` samples late.
        timestamps : ndarray, shape (n_times,)
            The times in seconds at which those were acquired.
        """
        scales = self._scales(info)
        if data.dtype.kind != "f":
            raise TypeError(
                f"The stream is of {data.dtype}, so mne-lsl's buffer would round the cleaned "
                "samples. Have the source send floats, or use mne-cyclo live."
            )
        n = len(timestamps)
        if not n:
            return data, timestamps
        x = data.T * scales
        results = [self._waiting or self._lead_in(x[:, :1], timestamps[0])]
        for block in self._gaps(x, timestamps):
            cleaned, flags = self._stamped(block)
            results.append((cleaned.take(~cleaned.is_lost), flags[:, ~cleaned.is_lost]))
        # A gap pushes samples out early. They wait, since mne-lsl fails on an empty result later.
        cleaned = join([block for block, _ in results])
        flags = np.hstack([flags for _, flags in results])
        self._waiting = cleaned.take(slice(n, None)), flags[:, n:]
        self.flags = flags[:, :n].T
        return (cleaned.data[:, :n] / scales).T.astype(data.dtype), cleaned.stamps[:n]

    def _read_description(self, description: "StreamInfo", unit: str | None) -> Channels:
        channels = channels_of_stream(description, ChannelOptions(unit=unit)).pick(self._ch_names)
        if self._to_volts is not False:
            check_size_is_known(channels, 'unit="0.5uV"')
        return channels

    def _lead_in(self, sample: Array, stamp: float) -> tuple[StampedBlock, Array]:
        """Return what stands for the time before the first sample."""
        n = self.stream.delay
        data = np.repeat(np.nan_to_num(sample, posinf=0, neginf=0), n, axis=1)
        block = StampedBlock(data, stamp + np.arange(-n, 0) / self._sfreq, np.zeros(n, bool))
        return block, np.full(data.shape, Fault.MISSING, np.uint8)

    def _scales(self, info: mne.Info) -> Array:
        """Check the stream, and return the factors from its units to the calibration's."""
        if info["ch_names"] != self._ch_names:
            raise ValueError(
                "The stream's channels differ from those of the calibration. Pick and order them "
                "as in the cleaner's get_feature_names_out(), or fit again."
            )
        if not np.isclose(info["sfreq"], self._sfreq):
            raise ValueError(
                f"The stream is at {info['sfreq']:g} Hz, and the calibration was at "
                f"{self._sfreq:g} Hz. Fit again, on data from this stream."
            )
        if self._declared is not None and self._to_volts is not False:
            return self._declared.factors * self._declared.scales
        powers = np.array([[channel["unit_mul"]] for channel in info["chs"]], float)
        if self._to_volts is None and powers.any():
            raise ValueError(
                "The stream is not in volts. Pass to_volts=True if the calibration was, as when "
                "MNE read it from a file, or to_volts=False if it was in the stream's own units."
            )
        return 10 ** (powers * bool(self._to_volts))
