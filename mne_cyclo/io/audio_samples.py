"""Reading an audio file's samples with soundfile, and checking that they are all of its sound.

libsndfile stops without an error where a file is cut off, at the length that its header declares,
at the length that it guesses for an MP3, and at the end of the first of several joined recordings.
So `_check_length` compares what was decoded with what the header declares and the file holds.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from .._log import warn
from .._typing import Array
from ..containers.base import check_size

#: The most values that one call reads, so that a false length cannot claim all memory (0.5 GB).
_MAX_VALUES_AT_ONCE = 2**26
#: The length that libsndfile gives if the header has none.
_UNKNOWN_LENGTH = 2**63 - 1
#: A declared size of this or more is the placeholder of a recorder that could not seek back.
_PLACEHOLDER_SIZE = 0x7F000000
#: What libsndfile's log calls the size of the sound, in WAV, AIFF, W64, RF64 and AU.
_SIZE_NAMES = ("data", "SSND", "riff", "Riff size", "Data Size")
#: The bytes that libFLAC reads ahead.
_FLAC_BUFFER = 8192
#: The first two bytes of an MPEG frame, in any version and layer.
_MP3_FRAME_STARTS = tuple(bytes([0xFF, second]) for second in range(0xE2, 0xFE))
#: The first bytes of an audio file.
_SIGNATURES = (b"RIFF", b"RF64", b"FORM", b"fLaC", b"OggS", b"ID3", *_MP3_FRAME_STARTS)
#: The tags that give an MP3's exact length. They follow the zeros of an empty frame.
_MP3_LENGTH_TAGS = (bytes(7) + b"Xing", bytes(7) + b"Info")
#: What the header of a further recording holds, and metadata do not.
_HEADERS = (b"WAVEfmt ", b"WAVEds64", b"WAVEJUNK", b"WAVEbext", b"AIFFCOMM", b"AIFCFVER", b"fLaC\0")
#: The first bytes of the tags that may follow the sound.
_TAGS = (b"ID3", b"TAG", b"APETAGEX", b"LYRICSBEGIN")
#: So many frames at the end of an MP3 may be the encoder's padding. Chosen by judgement.
_MP3_PADDING_FRAMES = 4


class _Content(io.BytesIO):
    """A file's bytes without its name, so that the content alone decides the format."""

    #: So many bytes at the end are handed out singly, so that ``tell`` shows what was decoded.
    n_single = 0

    def readinto(self, buffer: Any) -> int:
        n_left = self.getbuffer().nbytes - self.tell()
        return super().readinto(memoryview(buffer)[: max(1, n_left - self.n_single)])


class _SequentialFile(soundfile.SoundFile):
    """A file that soundfile does not seek in after a read, which spoils an MP3 and some FLAC."""

    def seekable(self) -> bool:
        return False


def read_samples(path: Path) -> tuple[Array, int]:
    """Return the samples of a file, shape (n_channels, n_times), and their rate in Hz."""
    content = path.read_bytes()
    stream = _Content(content)
    try:
        with _SequentialFile(stream) as file:
            if file.format == "FLAC":
                stream.n_single = _FLAC_BUFFER
            data = _read(file)
            _check_length(path, file, data.shape[1], content, content[stream.tell() :])
            sfreq = file.samplerate
    except soundfile.LibsndfileError as error:
        raise _unreadable(path, content) from error
    if not np.isfinite(data).all():
        raise _damaged(path, "some samples are NaN or infinite")
    return data, sfreq


def _read(file: soundfile.SoundFile) -> Array:
    """Return what libsndfile decodes. All but the longest files take one call."""
    n_at_once = min(file.frames, _MAX_VALUES_AT_ONCE // file.channels)
    parts = [file.read(n_at_once, always_2d=True).T]
    while 0 < parts[-1].shape[1] == n_at_once < file.frames:
        check_size(file.channels, len(parts) * n_at_once)
        parts.append(file.read(n_at_once, always_2d=True).T)
    return np.hstack(parts)


def _check_length(
    path: Path, file: soundfile.SoundFile, n_times: int, content: bytes, unread: bytes
) -> None:
    """Raise an error if the file has less sound than it declares, and warn if it has more."""
    # libsndfile cuts a declared size down to the file's, and says so only in its log.
    for line in file.extra_info.splitlines():
        name, _, sizes = line.partition(":")
        declared, _, actual = sizes.strip(" )").partition(" (should be ")
        is_size = name.strip() in _SIZE_NAMES and (declared + actual).isdecimal() and actual
        if is_size and int(actual) + 1 < int(declared) < _PLACEHOLDER_SIZE:  # A pad byte may lack.
            raise _damaged(path, f"it has {actual} of the {declared} bytes that it declares")
    if file.format == "OGG" and not _has_last_ogg_page(content):
        raise _damaged(path, "its end is missing")
    if not n_times:
        raise _damaged(path, f"its header declares no sound in its {len(content):,} bytes")
    is_guessed = file.format == "MP3" and not any(tag in content for tag in _MP3_LENGTH_TAGS)
    if n_times < file.frames < _UNKNOWN_LENGTH and not is_guessed:
        raise _damaged(path, f"it has {n_times:,} of the {file.frames:,} samples that it declares")
    if _has_more_sound(file.format, content, unread):
        warn(
            f"{path.name}: Only the first {n_times / file.samplerate:.3f} s could be read, and the "
            "file holds more. The length in its header is wrong or missing, or it joins several "
            "recordings. Save it again as WAV in an audio editor."
        )


def _has_last_ogg_page(content: bytes) -> bool:
    """Return whether an Ogg file, which declares no length, has its last page whole (RFC 3533)."""
    page = content[content.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return False
    body = 27 + page[26]
    return len(page) >= body + sum(page[27:body])


def _has_more_sound(kind: str, content: bytes, unread: bytes) -> bool:
    """Return whether the bytes that libsndfile left are more than padding and metadata."""
    if kind == "OGG":
        return content.count(b"OggS\0\2") > 1  # Each recording has one first page.
    if any(header in unread for header in (*_HEADERS, *_MP3_LENGTH_TAGS)):
        return True
    if kind == "MP3":  # A picture in a tag holds a frame's first two bytes once in 2**16.
        n_frames = max(map(unread.count, _MP3_FRAME_STARTS))
        return n_frames > _MP3_PADDING_FRAMES + len(unread) / 2**14
    rest = unread.lstrip(b"\0")
    if len(rest) <= 8 or rest.startswith(_TAGS):
        return False
    # A chunk of metadata has a name, and a size under 16 MB in either byte order.
    is_name = rest[:4].translate(None, b" _()").isalnum() and not rest[:1].isdigit()
    return not (is_name and 0 in (rest[4], rest[7]))


def _unreadable(path: Path, content: bytes) -> ValueError:
    """Return the error for a file that libsndfile cannot open or decode."""
    if not content:
        return ValueError(f"{path} is empty. Copy or record it again.")
    if content.startswith(_SIGNATURES):
        # libsndfile's own messages mislead here: for a cut MP3, it says that there is no file.
        return _damaged(path, "it cannot be decoded")
    if all(byte >= ord(" ") or byte in b"\t\r\n" for byte in content[:512]):
        return ValueError(f"{path} holds text, not audio. Check that it is the right file.")
    return ValueError(
        f"{path} is not audio that can be read. It may be M4A, or samples without a header that "
        "gives their rate. Convert it to WAV, FLAC, OGG or MP3 in an audio editor."
    )


def _damaged(path: Path, reason: str) -> ValueError:
    return ValueError(
        f"{path} is truncated or damaged: {reason}. Copy it again, or save it again in an audio "
        "editor."
    )
