"""Reading and writing audio files with soundfile, with checks for truncation and clipping."""

from os import PathLike
from pathlib import Path

import mne
import numpy as np
import soundfile

from .._log import warn
from ..containers import wrap
from ..containers.types import Instance, Picks
from ..dsp.channels import describe_dropped_channels, distinct_channels
from .audio_samples import read_samples
from .files import check_target, source_files, staged

#: The extensions that can be written, and the default encoding of each, as soundfile names it.
SUBTYPES = {".wav": "FLOAT", ".flac": "PCM_24", ".ogg": "VORBIS", ".mp3": "MPEG_LAYER_III"}
#: The samples that are written at a time. The Vorbis encoder crashes on long blocks.
_BLOCK_SIZE = 2**16
#: The peak after normalisation. Chosen by judgement, to leave headroom for lossy encoders.
_NORMALIZED_PEAK = 0.9
#: The relative difference from a whole number up to which a sampling rate counts as whole. It
#: allows for rates that were stored in single precision.
_RATE_TOLERANCE = 1e-6


def read_audio(path: str | PathLike[str], *, keep_channels: bool = False) -> mne.io.BaseRaw:
    """Read WAV, FLAC, OGG, MP3 or any other audio format that libsndfile supports.

    The format is told from the content, not from the name. All of the sound is read, even if the
    length in the header is missing or too short. A truncated file raises an error.

    Parameters
    ----------
    path : path-like
        The file.
    keep_channels : bool
        Whether to keep channels that are silent, hold only hiss or hum, or duplicate another. By
        default they are left out, with a warning.

    Returns
    -------
    mne.io.Raw
        ``misc`` channels named "Audio 1" and so on, at the file's rate. Full scale is 1.
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    data, sfreq = read_samples(path)
    names = [f"Audio {row + 1}" for row in range(len(data))]
    if len(data) > 1 and not keep_channels:
        kept, reasons = distinct_channels(data, names, sfreq)
        if reasons:
            warn(f"{path.name}: {describe_dropped_channels(kept, reasons)}")
            data = data[kept]
            names = [names[row] for row in kept]
    raw = mne.io.RawArray(data, mne.create_info(names, sfreq, "misc"), verbose="error")
    raw.filenames = [path]
    return raw


def write_audio(
    path: str | PathLike[str],
    inst: Instance,
    sfreq: float | None = None,
    *,
    picks: Picks = None,
    subtype: str | None = None,
    normalize: bool = False,
    overwrite: bool = False,
) -> None:
    """Write an audio file in the format of its extension.

    The file is written atomically: after an error, there is no partial file.

    Parameters
    ----------
    path : path-like
        The file, which ends in ``.wav``, ``.flac``, ``.ogg`` or ``.mp3``.
    inst : mne.io.Raw | mne.Epochs | ndarray
        The audio, with time as the last axis. Full scale is 1, or for 8, 16 and 32-bit integers
        the range of their type. Epochs are concatenated.
    sfreq : float | None
        Sampling rate in Hz, a whole number. Only arrays need it.
    picks : str | list | slice | None
        The channels, as in MNE.
        None selects all good channels except stimulus and ECG channels.
    subtype : str | None
        The encoding, as soundfile names it, such as ``"PCM_16"``. None is 32-bit floats for WAV,
        which cannot clip, and 24 bits for FLAC.
    normalize : bool
        Whether to scale the peak to 0.9. If False, audio that would clip raises an error.
    overwrite : bool
        Whether to replace an existing file. The file that ``inst`` was read from is never replaced.
    """
    path = Path(path)
    if path.suffix.lower() not in SUBTYPES:
        raise ValueError(f"Cannot write {path.name}: the name must end in {', '.join(SUBTYPES)}.")
    inputs = source_files(inst)
    subtype = subtype or SUBTYPES[path.suffix.lower()]
    check_target(path, overwrite, inputs)
    container = wrap(inst, sfreq)
    rate = round(container.sfreq)
    if abs(rate - container.sfreq) > _RATE_TOLERANCE * rate:
        raise ValueError(
            f"Audio files need a whole number as their sampling rate; got {container.sfreq:g} Hz. "
            "Resample the data."
        )
    recording = container.unfilled(container.signal_rows(picks))
    data = np.nan_to_num(recording.read(), copy=False)
    # 64-bit integers are NumPy's default, and no audio format, so they are not taken for PCM.
    if isinstance(inst, np.ndarray) and inst.dtype.kind in "iu" and inst.dtype.itemsize < 8:
        data = data / 2 ** (8 * inst.dtype.itemsize - 1)
        if inst.dtype.kind == "u":
            data -= 1  # unsigned PCM has its zero in the middle of the range
    peak = max(data.max(), -data.min())
    if normalize:
        data *= _NORMALIZED_PEAK / (peak or 1.0)
    elif peak > 1 and subtype not in ("FLOAT", "DOUBLE"):
        raise ValueError(
            f"The audio peaks at {peak:.3g}, and {subtype} clips above 1. Pass normalize=True, "
            "or write a WAV of floats."
        )
    with staged(path, overwrite, inputs) as temporary:
        try:
            with soundfile.SoundFile(temporary, "w", rate, len(data), subtype) as file:
                for start in range(0, data.shape[1], _BLOCK_SIZE):
                    file.write(data[:, start : start + _BLOCK_SIZE].T)
        except (soundfile.LibsndfileError, ValueError) as error:
            raise ValueError(
                f"{path.name} cannot be written with {len(data)} channels at {rate} Hz as "
                f"{subtype} ({str(error).rpartition(': ')[2]}). WAV and FLAC take any rate."
            ) from error
