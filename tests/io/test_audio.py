import io
import warnings

import numpy as np
import pytest
import soundfile
from helpers import chest, snr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

from mne_cyclo import HeartLungSeparator, SSALocalizer, read_audio, write_audio

SOUND = 0.08 * chest(snr=5, duration=5).data[0]
FORMATS = [
    *((".wav", subtype, 4000) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT")),
    (".flac", "PCM_16", 2000),
    (".flac", "PCM_24", 48000),
    (".ogg", "VORBIS", 22050),
    (".mp3", "MPEG_LAYER_III", 44100),
]
KINDS = {
    "WAV 16": {"format": "WAV"},
    "WAV 8": {"format": "WAV", "subtype": "PCM_U8"},
    "WAV float": {"format": "WAVEX", "subtype": "FLOAT"},
    "RF64": {"format": "RF64", "subtype": "PCM_24"},
    "AIFF": {"format": "AIFF"},
    "FLAC": {"format": "FLAC"},
    "OGG Vorbis": {"format": "OGG"},
    "OGG Opus": {"format": "OGG", "subtype": "OPUS"},
    "MP3 variable": {"format": "MP3"},
    "MP3 constant": {"format": "MP3", "bitrate_mode": "CONSTANT", "compression_level": 0.5},
}
#: Without a length tag, an MP3 at 16 kHz starts with these samples of silence.
MP3_DELAY = 1105
#: Where each format keeps its length: a marker, the offset from it, the bytes and their order.
LENGTH_FIELDS = {
    "WAV": (b"data", 4, 4, "little"),
    "RF64": (b"ds64", 16, 8, "little"),
    "AIFF": (b"SSND", 4, 4, "big"),
    "FLAC": (b"fLaC", 22, 4, "big"),
    "MP3": (b"\0\0\0\x0f", 4, 4, "big"),  # the flags of the Xing or Info tag
}


@pytest.mark.parametrize(("extension", "subtype", "sfreq"), FORMATS)
def test_every_format_gives_the_same_heart_sounds(extension, subtype, sfreq, tmp_path):
    path = tmp_path / f"cœur 1{extension}"
    x = resample_poly(SOUND, sfreq, 4000)
    write_audio(path, x, sfreq, subtype=subtype)
    raw = read_audio(path)
    assert (raw.info["sfreq"], raw.n_times, soundfile.info(path).subtype) == (
        sfreq,
        len(x),
        subtype,
    )
    assert snr(raw.get_data()[0], x) > 20
    expected = SSALocalizer(sfreq=4000).fit(SOUND)
    found = SSALocalizer().fit(raw)
    assert np.abs(found.segments_ - expected.segments_).mean() < 0.003


@pytest.mark.parametrize("dtype", [np.int16, np.int32, np.uint8])
def test_integers_at_full_scale_do_not_overflow(dtype, tmp_path):
    limits = np.iinfo(dtype)
    x = (SOUND / 0.4).clip(-1, 1)
    integers = np.rint(np.interp(x, [-1, 1], [limits.min, limits.max])).astype(dtype)
    write_audio(tmp_path / "x.wav", integers, 4000)
    assert snr(read_audio(tmp_path / "x.wav").get_data()[0], x) > 30
    separate = HeartLungSeparator(sfreq=4000).fit_transform
    assert snr(separate(integers)[0] * 2 / (float(limits.max) - limits.min), separate(x)[0]) > 25


@pytest.mark.parametrize(("gains", "name"), [((1, 1), "Audio 1"), ((0, 1), "Audio 2")])
def test_a_duplicate_or_silent_channel_is_dropped(gains, name, tmp_path):
    soundfile.write(tmp_path / "x.wav", np.outer(SOUND, gains), 4000)
    with pytest.warns(RuntimeWarning, match="x.wav: The audio is treated as mono"):
        assert read_audio(tmp_path / "x.wav").ch_names == [name]
    assert len(read_audio(tmp_path / "x.wav", keep_channels=True).ch_names) == 2


@pytest.mark.parametrize("fraction", [0.001, 0.6])
@pytest.mark.parametrize("extension", [".wav", ".flac", ".ogg", ".mp3"])
def test_a_truncated_file_raises(extension, fraction, tmp_path):
    write_audio(path := tmp_path / f"cut{extension}", np.tile(SOUND, 4), 8000)
    path.write_bytes(path.read_bytes()[: max(20, int(fraction * path.stat().st_size))])
    with pytest.raises(ValueError, match=f"cut{extension} is truncated"):
        read_audio(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b"time,value\n0,1\n", "holds text"), (bytes(range(99)), "is not audio")],
)
def test_a_file_that_is_not_audio_raises(content, message, tmp_path):
    (tmp_path / "x.wav").write_bytes(content)
    with pytest.raises(ValueError, match=f"x.wav {message}"):
        read_audio(tmp_path / "x.wav")


def encode(x, kind, sfreq=16000):
    """Return the bytes of a file, and the samples that one call of soundfile reads from them."""
    file = io.BytesIO()
    soundfile.write(file, x, sfreq, **KINDS[kind])
    return file.getvalue(), soundfile.read(io.BytesIO(file.getvalue()), always_2d=True)[0].T


def fading_noise(n_times, n_channels=1, seed=0):
    """Return noise that starts loud, so that an MP3's first frame is larger than most."""
    noise = np.random.default_rng(seed).uniform(-0.5, 0.5, (n_times, n_channels))
    return noise * np.geomspace(1, 0.001, n_times)[:, None]


def with_length(content, kind, change):
    """Return a file whose declared length is ``change`` of the true one, and wraps in its field."""
    marker, offset, n_bytes, order = LENGTH_FIELDS[kind.split()[0]]
    start = content.index(marker) + offset
    length = change(int.from_bytes(content[start : start + n_bytes], order)) % 256**n_bytes
    return content[:start] + length.to_bytes(n_bytes, order) + content[start + n_bytes :]


def without_length_tag(mp3):
    return mp3[mp3.index(mp3[:2], 100) :]


def id3_tag(n_bytes):
    picture = np.random.default_rng(0).bytes(n_bytes - 10)
    frame = b"PRIV" + len(picture).to_bytes(4) + bytes(2) + picture
    return b"ID3\3\0\0" + bytes(n_bytes >> shift & 127 for shift in (21, 14, 7, 0)) + frame


def with_metadata(content, kind):
    if kind.startswith(("MP3", "FLAC")):
        return id3_tag(100_000) + content + b"TAG" + bytes(125)
    if kind.startswith("OGG"):
        return content
    order = LENGTH_FIELDS[kind.split()[0]][3]
    chunks = [(b"LIST", b"INFOISFT\2\0\0\0a\0"), (b"abcd", b"12"), (b"id3 ", id3_tag(3000))]
    return content + b"".join(name + len(x).to_bytes(4, order) + x for name, x in chunks)


def read_bytes(content, path):
    """Return the samples of a file with this content, and the warnings about it."""
    path.write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_audio(path).get_data()
    assert path.read_bytes() == content
    return data, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("damage", ["none", "cut", "joined", "zero", "short", "long", "maximum"])
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    n_times=st.integers(20_000, 30_000),
    n_channels=st.integers(1, 2),
    fraction=st.floats(0.2, 0.7),
    has_metadata=st.booleans(),
    name=st.sampled_from(["a.wav", "a.MP3", "a.raw", "a.m4a", "a"]),
)
def test_all_of_the_sound_is_read_or_there_is_a_message(
    kind, damage, n_times, n_channels, fraction, has_metadata, name, tmp_path_factory
):
    path = tmp_path_factory.mktemp("audio") / name
    content, expected = encode(fading_noise(n_times, n_channels, seed=n_times), kind)
    is_mp3 = kind.startswith("MP3")
    changes = {
        "zero": lambda n: 0,
        "short": lambda n: int(fraction * n),
        "long": lambda n: int(n / fraction),
        "maximum": lambda n: -1,
    }
    if damage in changes and kind.startswith("OGG"):  # Its header has no length.
        damage = "none"
    if damage == "cut":
        content = content[: int(fraction * len(content))]
    elif damage == "zero" and is_mp3:
        content = without_length_tag(content)
    elif damage in changes:
        content = with_length(content, kind, changes[damage])
    if has_metadata:
        content = with_metadata(content, kind)
    if damage == "joined":
        content *= 2
        expected = np.tile(expected, 2)

    # An unfinished header is all that a recorder leaves wrong. The other damage may be refused.
    is_streamed = (damage, kind) in (("zero", "FLAC"), ("maximum", "WAV 16"))
    must_read = damage == "none" or (is_streamed and not has_metadata)
    try:
        data, message = read_bytes(content, path)
    except ValueError as error:
        assert not must_read
        assert f"{name} is truncated or damaged" in str(error)
        return
    assert damage != "cut"
    if message:
        assert not must_read
        assert f"Only the first {data.shape[1] / 16000:.3f} s could be read" in message
        return
    if is_mp3 and damage == "zero":
        data = data[:, MP3_DELAY:][:, :n_times]
    if damage in ("zero", "long", "maximum"):  # Nothing tells where the sound ends and tags begin.
        data = data[:, :n_times]
    np.testing.assert_allclose(data, expected, atol=1e-6)


@pytest.mark.parametrize("kind", ["MP3 variable", "MP3 constant"])
def test_a_long_mp3_is_read_without_glitches(kind, tmp_path):
    content, expected = encode(resample_poly(SOUND, 441, 40), kind, 44100)
    np.testing.assert_allclose(read_bytes(content, tmp_path / "a.mp3")[0], expected, atol=1e-6)


def test_a_file_longer_than_one_call_is_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("mne_cyclo.io.audio_samples._MAX_VALUES_AT_ONCE", 5000)
    content, expected = encode(fading_noise(40_000), "MP3 variable")
    data, message = read_bytes(content, tmp_path / "a.mp3")
    np.testing.assert_allclose(data, expected, atol=1e-6)
    assert not message


def test_a_flac_without_a_length_that_is_cut_raises(tmp_path):
    content = with_length(encode(fading_noise(40_000), "FLAC")[0], "FLAC", lambda n: 0)
    with pytest.raises(ValueError, match=r"a\.flac is truncated"):
        read_bytes(content[:-500], tmp_path / "a.flac")


def test_a_flac_that_declares_one_frame_too_few_warns(tmp_path):
    content = with_length(encode(fading_noise(40_000), "FLAC")[0], "FLAC", lambda n: n - 4096)
    assert "file holds more" in read_bytes(content, tmp_path / "a.flac")[1]


def test_a_wrong_length_is_reported_in_other_formats(tmp_path):
    soundfile.write(path := tmp_path / "a.au", SOUND, 4000)
    content = path.read_bytes()
    assert read_bytes(content, path)[1] == ""
    assert "file holds more" in read_bytes(content + content[-9000:], path)[1]
    with pytest.raises(ValueError, match=r"a\.au is truncated"):
        read_bytes(content[:-9000], path)


@pytest.mark.parametrize("name", ["a.raw", "a.RAW", "a.pcm", "a.mp3"])
def test_samples_without_a_header_raise(name, tmp_path):
    with pytest.raises(ValueError, match=f"{name} is .*audio editor"):
        read_bytes((SOUND * 2**15).astype("<i2").tobytes(), tmp_path / name)


def test_writing_neither_clips_nor_overwrites(tmp_path):
    write_audio(path := tmp_path / "x.wav", 50 * SOUND, 4000)
    raw = read_audio(path)
    assert snr(raw.get_data()[0], 50 * SOUND) > 120
    with pytest.raises(FileExistsError, match="exists"):
        write_audio(path, SOUND, 4000)
    with pytest.raises(FileExistsError, match="is the input"):
        write_audio(path, raw, overwrite=True)
    with pytest.raises(ValueError, match="clips"):
        write_audio(tmp_path / "y.flac", raw)
    with pytest.raises(ValueError, match="WAV and FLAC take any rate"):
        write_audio(tmp_path / "y.mp3", raw, normalize=True)
    with pytest.raises(ValueError, match="transposed"):
        write_audio(tmp_path / "y.wav", np.outer(SOUND, [1, 2]), 4000)
    assert list(tmp_path.iterdir()) == [path]
