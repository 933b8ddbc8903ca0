"""What the amplifiers' programs declare is followed, from their numbers to the recorded files."""

import uuid
from threading import Event
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from helpers import simulated
from realtime import amplifiers
from realtime.amplifiers import CODES, N_EEG, ONSETS, SFREQ, describe, recording, sensor

from mne_cyclo import LiveCleaner
from mne_cyclo.io import read_eeg
from mne_cyclo.realtime import LiveStream, StreamFilter, raw_from_stream
from mne_cyclo.realtime.lsl import outlet
from mne_cyclo.realtime.lsl.channels import ChannelOptions, channels_of_stream
from mne_cyclo.realtime.lsl.markers import parse_marker
from mne_cyclo.realtime.lsl.session import Session, run_session
from mne_cyclo.realtime.resampling import StreamResampler

START = 1000.0


class Source:
    """Hands over numbers without waiting, and each marker with the sample that it arrives at."""

    name = "mock"
    reads_markers = True

    def __init__(self, description, numbers, lost=(), markers=(), **options):
        self.channels = channels_of_stream(description, ChannelOptions(**options))
        self.files, self.has_ended = [], False
        self._sfreq, self._numbers, self._markers = description.sfreq, numbers, list(markers)
        self._left = np.delete(np.arange(numbers.shape[1]), list(lost))
        self._now = 0

    def pull(self):
        samples, self._left = self._left[:250], self._left[250:]
        self.has_ended, self._now = not len(self._left), samples[-1]
        return self.channels.to_mne(self._numbers[:, samples]), START + samples / self._sfreq

    def pull_markers(self, is_last=False):
        due = [marker for marker in self._markers if is_last or marker[2] <= self._now]
        self._markers = [marker for marker in self._markers if marker not in due]
        return [parse_marker(text, START + sample / self._sfreq) for text, sample, _ in due]

    def news(self):
        return []


class Outlet:
    """Stands in for LSL's, and keeps what is pushed."""

    has_consumers = False

    def __init__(self, description, _):
        self.description, self.dtype, self.chunks = description, description.dtype, []

    def push_chunk(self, samples, _):
        self.chunks.append(np.atleast_2d(samples))

    push_sample = push_chunk


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a session with a calibration of 16 s, and return all that comes of it."""
    outlets, notes = [], []
    monkeypatch.setattr(
        outlet, "StreamOutlet", lambda *args: outlets.append(Outlet(*args)) or outlets[-1]
    )

    def run(source, calibration=16, **settings):
        session = Session(
            source=source.name,
            channels=ChannelOptions(),
            markers=None,
            cleaner=LiveCleaner(**settings),
            calibration=calibration,
            wait=0,
            duration=None,
            name=uuid.uuid4().hex,
            record=tmp_path / "a",
            overwrite=False,
        )
        run_session(session, source, SimpleNamespace(note=notes.append, update=id), Event())
        return SimpleNamespace(
            raw=read_eeg(tmp_path / "a_raw.vhdr"),
            cleaned=read_eeg(tmp_path / "a_cleaned.vhdr"),
            description=outlets[0].description,
            published=np.vstack(outlets[0].chunks).T,
            notes=" ".join(notes),
        )

    return run


def events(raw, name):
    return mne.find_events(raw, name, initial_event=True)[:, [0, 2]]


def marked(raw):
    marks = raw.annotations
    samples = np.rint(marks.onset * raw.info["sfreq"]).astype(int).tolist()
    pairs = zip(samples, marks.description, strict=True)
    return [(at, name) for at, name in pairs if not name.startswith(("Bad", "Comment/cleaning"))]


@pytest.mark.parametrize("program", amplifiers.PROGRAMS)
def test_each_program_is_recorded_and_published_at_its_true_size(program, run):
    description, numbers, types, step = program()
    result = run(Source(description, numbers), resample=125)
    raw, cleaned, published = result.raw, result.cleaned, result.published
    first = 16 * SFREQ
    assert raw.get_channel_types() == cleaned.get_channel_types() == ["eeg"] * N_EEG + types
    assert result.description.get_channel_types() == raw.get_channel_types()
    assert result.description.get_channel_names() == description.get_channel_names()
    assert not any(word in result.description.as_xml for word in ("scaling", "conversion"))
    assert result.description.get_channel_info()["lowpass"] == 62.5
    assert np.allclose(raw.get_data("eeg"), recording().get_data(), rtol=0, atol=step + 1e-10)
    truth = simulated(duration=20, n_channels=N_EEG, sfreq=SFREQ).truth.get_data(start=first)
    assert cleaned.get_data("eeg").std() == pytest.approx(truth.std(), rel=0.3)
    for row, kind in enumerate(raw.get_channel_types()):
        name, kept = raw.ch_names[row], cleaned.get_data(row)[0]
        if kind in ("eeg", "misc"):
            assert result.description.get_channel_units()[row] == "microvolts"
            assert np.allclose(published[row], kept * 1e6, atol=1e-3)
        else:
            assert np.array_equal(published[row], kept)
        if kind == "misc":
            assert np.allclose(raw.get_data(row)[0], sensor(), rtol=0, atol=1e-9)
            assert np.allclose(kept[:-10], sensor()[first::4][:-10], rtol=0, atol=1e-6)
        elif kind == "stim":
            assert np.array_equal(events(raw, name), np.c_[ONSETS, CODES])
            wanted = np.c_[(ONSETS - first + 2) // 4, CODES][first <= ONSETS]
            assert np.array_equal(events(cleaned, name), wanted)
        elif kind == "syst":
            assert np.array_equal(raw.get_data(row)[0], numbers[row])
            if name == "STESync":
                assert np.sum(kept == 1) == np.sum(first <= ONSETS)
            else:
                assert np.array_equal(kept, numbers[row, first::4])


def test_a_trigger_beside_a_gap_or_at_the_end_is_kept(run):
    description, numbers, *_ = amplifiers.brainamp()
    numbers[-1] = -1
    numbers[-1, [8598, 8701, 9997]] = 3, 4, 5
    result = run(Source(description, numbers, lost=range(8600, 8701)), resample=125)
    assert events(result.cleaned, "triggerStream").tolist() == [[150, 3], [175, 4], [499, 5]]
    assert result.published[-1][result.published[-1] > 0].tolist() == [3, 4, 5]


@pytest.mark.parametrize("ratio", [1.25, 10 / 3, 4.0, 20.0])
def test_resampling_gives_each_trigger_once_and_in_order(ratio, rng):
    starts = 500 + 400 * np.arange(40) + rng.integers(0, 100, 40)
    onsets = np.sort(np.r_[starts, starts[::3] + 2, starts[::6] + 4])  # some in a burst
    codes = rng.integers(1, 4, len(onsets))
    x = np.zeros((17000, 1))
    x[onsets, 0] = codes
    resampler = StreamResampler(ratio, 4, np.array([True]), 0)
    first = resampler.next_output
    blocks = np.split(x, np.sort(rng.integers(0, len(x), 200)))
    out = np.vstack([resampler(block, np.zeros(block.shape, np.uint8))[0] for block in blocks])
    found = np.flatnonzero(out)
    assert np.array_equal(out[found, 0], codes)
    assert np.diff(found).min() > 1
    errors = first + found - onsets / ratio
    assert np.abs(errors[np.isin(onsets, starts)]).max() <= 0.5 + 1e-9
    assert errors.max() <= 4.5


@pytest.mark.parametrize(
    ("fields", "unit", "volts"),
    [
        ({"unit": "microvolts", "scaling_factor": "0.5"}, "mV", 5e-4),
        ({"unit": "microvolts", "scaling_factor": "0.5"}, "1uV", 1e-6),
        ({"unit": "counts"}, "0.1 µV", 1e-7),
        ({"unit": "counts"}, "nV", 1e-9),
        ({"scaling_factor": "10"}, None, 1e-5),
    ],
)
def test_the_users_unit_overrules(fields, unit, volts):
    others = [{"label": "B", "type": "ACC", "unit": "milliGs"}, {"label": "C", "unit": "code"}]
    description = describe([{"label": "A", **fields}, *others])
    channels = channels_of_stream(description, ChannelOptions(unit=unit))
    assert np.allclose(channels.to_mne(np.ones((3, 1))).ravel() / [volts, 1, 1], 1)


def test_the_users_types_overrule():
    options = ChannelOptions(types={"AUX_1": "ecg", "STESync": "stim", "STETriggerIn": "misc"})
    channels = channels_of_stream(amplifiers.liveamp().description, options)
    assert channels.info.get_channel_types()[N_EEG:] == ["ecg", "syst", "misc", "stim"]
    assert channels.to_mne(-np.ones((8, 1)))[N_EEG:, 0].tolist() == [-1e-6, -1, -1, 0]


@pytest.mark.parametrize("factor", [{}, {"conversion": "0.000000"}, {"conversion": "nan"}])
def test_counts_of_unknown_size_are_not_recorded(factor, run, tmp_path):
    source = Source(describe([{"label": "E1", "unit": "counts", **factor}]), np.ones((1, 9)))
    with pytest.raises(ValueError, match=r"such as E1, as counts .* --unit 0\.5uV"):
        run(source)
    assert not list(tmp_path.iterdir())
    assert source.channels.units == ["counts"]


def test_the_published_band_is_the_sources(monkeypatch):
    def band(description, sfreq):
        channels = channels_of_stream(description, ChannelOptions())
        made = []
        monkeypatch.setattr(outlet, "StreamOutlet", lambda stream, _: made.append(stream))
        outlet.Publisher("name", channels, sfreq, 0.05)
        return [made[0].get_channel_info()[edge] for edge in ("highpass", "lowpass")]

    assert band(describe([{}, {}]), SFREQ) == [0, 250]
    egi = amplifiers.egi().description
    filtering = egi.desc.append_child("filtering")
    filtering.append_child("lowpass").append_child_value("cutoff", "200.000000")
    filtering.append_child("highpass").append_child_value("cutoff", "0.1")
    assert (band(egi, SFREQ), band(egi, 250)) == ([0.1, 200], [0.1, 125])


def test_markers_are_recorded_at_their_samples_whenever_they_arrive(run):
    description, numbers, *_ = amplifiers.brainamp()
    sent = [
        ("before", -30, 0),
        ("S  1", 0, 0),
        ("late, from the calibration", 100, 9000),
        ("early", 8001, 10),
        ("bad answer", 8102, 8102),
        ("left/right\nµ=1", 8300, 8800),
        ("in the gap", 8640, 8640),
        ("Response/R  2", 9000, 9000),
        ("last", 9999, 20000),
        ("after", 10020, 9000),
    ]
    result = run(Source(description, numbers, range(8600, 8700), sent), resample=125)
    names = ["early", "bad answer", "left/right µ=1", "in the gap"]
    names = [*(f"Comment/{name}" for name in names), "Response/R  2", "Comment/last"]
    assert marked(result.raw) == [
        (0, "Stimulus/S  1"),
        (100, "Comment/late, from the calibration"),
        *zip([8001, 8102, 8300, 8640, 9000, 9999], names, strict=True),
    ]
    assert marked(result.cleaned) == list(zip([0, 26, 75, 160, 250, 499], names, strict=True))


@pytest.mark.parametrize(
    ("text", "marker", "first"),
    [("32768", "auto", 0), ("1", "auto", 0), ("R128", "auto", 0), ("go", "go", 20500)],
)
@pytest.mark.filterwarnings("ignore:The calibration has no trigger go")
def test_volumes_and_stimuli_reach_the_stream(text, marker, first, run, monkeypatch):
    simulation = simulated(duration=26, n_channels=4, sfreq=1000, gradient=True)
    raw = simulation.raw
    volumes = np.rint(raw.annotations.onset[raw.annotations.description == "Response/R128"] * 1000)
    volumes = volumes[volumes >= first].astype(int).tolist()
    stimuli = list(range(20700, 25000, 1370))
    sent = [(text, at, at + 300) for at in volumes] + [("0", at + 5, at) for at in volumes]
    sent += [("12", at, at) for at in stimuli] + [("Sync On", 22000, 22000)]
    given = {"volumes": [], "n": -7000}  # a stream begins with the calibration's end
    call = LiveStream.__call__

    def spy(stream, block, volumes=(), stimuli=None):
        for kind, samples in {"volumes": volumes, **(stimuli or {})}.items():
            given.setdefault(kind, []).extend(20000 + given["n"] + at for at in samples)
        given["n"] += block.shape[1]
        return call(stream, block, volumes, stimuli)

    monkeypatch.setattr(LiveStream, "__call__", spy)
    channels = [{"label": name, "unit": "volts"} for name in raw.ch_names]
    source = Source(describe(channels, sfreq=1000), raw.get_data(), markers=sent)
    result = run(source, calibration=20, resample=250, marker=marker)
    del given["n"]
    assert volumes
    assert given == {"volumes": volumes, "Comment/12": stimuli}
    assert (f"Its marker is {text}." in result.notes) == (first == 0)


def test_the_callback_follows_the_description():
    description, numbers, *_ = amplifiers.egi()
    numbers, stamps = numbers.astype(float), START + np.arange(numbers.shape[1]) / SFREQ
    info = description.get_channel_info()
    buffer = np.pad(numbers[:, :8000], [(0, 0), (99, 0)]), np.pad(stamps[:8000], (99, 0))
    stream = SimpleNamespace(
        sinfo=description, info=info, ch_names=info.ch_names, get_data=lambda *_, **__: buffer
    )
    calibration = raw_from_stream(stream)
    assert np.allclose(calibration.get_data("eeg"), recording().get_data(stop=8000), atol=2e-8)
    cleaner = LiveCleaner().fit(calibration)
    callback = StreamFilter(cleaner, description)
    out = callback(numbers[:, 8000:].T, stamps[8000:], info)[0].T[:, callback.stream.delay :]
    volts = numbers[:, 8000:] * np.c_[[2e-8] * N_EEG + [-1e-9, 1]]
    wanted = cleaner.stream()(volts)[:N_EEG, callback.stream.delay :]
    assert np.allclose(out[:N_EEG] * 2e-8, wanted, rtol=0, atol=1e-10)
    assert np.allclose(out[N_EEG:], numbers[N_EEG:, 8000 : 8000 + out.shape[1]])

    cleaner.ch_names_ = [*cleaner.ch_names_, "DIN"]  # as mne-lsl's own info would have had it
    with pytest.raises(ValueError, match="DIN holds triggers"):
        StreamFilter(cleaner, description)
    cleaner.ch_names_ = ["triggerStream"]
    with pytest.raises(ValueError, match="triggerStream holds triggers"):
        StreamFilter(cleaner)
