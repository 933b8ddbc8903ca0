"""Marker streams are found, read on loopback, and placed among the samples."""

import time
import uuid
from contextlib import closing

import numpy as np
import pytest
from mne_lsl.lsl import StreamInfo, StreamOutlet, local_clock
from realtime.amplifiers import describe

from mne_cyclo.realtime.lsl import marker_inlets
from mne_cyclo.realtime.lsl.channels import ChannelOptions
from mne_cyclo.realtime.lsl.clock import ClockOffset
from mne_cyclo.realtime.lsl.gaps import GapFinder
from mne_cyclo.realtime.lsl.inlet import InletSource
from mne_cyclo.realtime.lsl.marker_inlets import MarkerInlets, belongs_to
from mne_cyclo.realtime.lsl.markers import Marker, MarkerPlacer, parse_marker
from mne_cyclo.realtime.lsl.stamped import StampedBlock

NO_ROWS = np.empty(0, int)
#: The seconds after which a test gives up.
PATIENCE = 60


def block(stamps, values=None):
    data = np.zeros(len(stamps)) if values is None else values
    return StampedBlock(data[None], stamps, np.zeros(len(stamps), bool))


@pytest.mark.parametrize(
    ("source", "name", "is_own"),
    [
        ("BrainAmpSeries-Dev_1", "BrainAmpSeries-Dev_1-Markers", True),
        ("BrainVision RDA", "BrainVision RDA Markers", True),
        ("LiveAmpSN-054", "LiveAmpSN-054-STETriggerIn", True),
        ("actiCHamp-1805", "actiCHampMarkers-1805", True),
        ("EGI NetAmp 0", "EGI NetAmp 0_DIN", True),
        ("BrainAmpSeries-Dev_1", "BrainAmpSeries-Dev_12-Markers", False),
        ("BrainAmpSeries-1", "BrainAmpSeries-1-Sampled-Markers", False),
        ("LiveAmpSN-054", "LiveAmpSN-054-STESync", False),
        ("EEG", "EEG", False),
    ],
)
def test_the_makers_names_are_known(source, name, is_own):
    assert belongs_to(name, source) == is_own


def test_a_marker_finds_its_sample_among_chunks_that_overlap_in_time(rng):
    stamps = 100 + np.arange(4000).reshape(-1, 20) / 1000 + rng.exponential(0.01, (200, 1))
    samples = np.sort(rng.choice(4000, 100, replace=False))
    placer, placed = MarkerPlacer(1000, NO_ROWS), []
    for number, chunk in enumerate(stamps):
        own = [Marker("a", stamps.flat[at]) for at in samples[samples // 20 == number]]
        placed += placer([], own) + placer([block(chunk)], [])  # the BrainAmp's come first
    placed += placer([], [], is_last=True)
    assert sorted(marker.sample for marker in placed) == samples.tolist()


def test_markers_keep_their_samples_after_a_gap_that_is_shortened():
    numbers = np.r_[:200, 6200:6400]
    finder = GapFinder(1, 100, 0)
    blocks = [b for part in np.split(numbers, 2) for b in finder(part[None], part / 100)]
    markers = [Marker("a", at) for at in (1.004, 5, 30, 61.9, 62, 63.006)]
    placed = MarkerPlacer(100, NO_ROWS)(blocks, markers)
    assert [marker.sample for marker in placed] == [100, 500, 1199, 1199, 1200, 1301]


@pytest.mark.parametrize("width", [1, 300])
def test_an_rda_marker_goes_to_the_sample_that_has_its_index(width):
    index = np.zeros(3000)
    index[500 : 500 + width] = 17
    markers = [parse_marker("mk17=S  2", 0.46), parse_marker("mk18=R128", 1.2)]
    placed = MarkerPlacer(1000, np.array([0]))([block(np.arange(3000) / 1000, index)], markers)
    assert placed == [(500, "Stimulus/S  2"), (1200, "Response/R128")]


def test_a_late_marker_gets_the_offset_that_its_sample_got():
    offset = ClockOffset()
    used = [offset(50 + 0.001 * second, second) for second in range(20)]
    assert len(set(used)) > 5
    assert [offset.used_at(second + 0.5) for second in range(20)] == used
    assert offset.used_at(-1) == used[0]


def marker_outlet(name, dtype):
    return StreamOutlet(StreamInfo(name, "Markers", 1, 0, dtype, uuid.uuid4().hex))


def collect(pull, n):
    found, deadline = [], time.monotonic() + PATIENCE
    while len(found) < n:
        assert time.monotonic() < deadline
        found += pull()
        time.sleep(0.01)
    return found


def test_the_amplifiers_own_markers_are_read_and_may_go_and_come_back(monkeypatch):
    monkeypatch.setattr(marker_inlets, "_MAX_UNANSWERED", 2)
    monkeypatch.setattr(marker_inlets, "_PAUSE_SECONDS", 0.05)
    name = uuid.uuid4().hex
    eeg = StreamOutlet(describe([{"label": "A", "unit": "microvolts"}], name=name))
    markers, other = marker_outlet(f"{name}-Markers", "string"), marker_outlet(f"{name}2", "string")
    with closing(InletSource(name, ChannelOptions(), PATIENCE, None)) as source:
        assert collect(source.news, 1) == [f"Reading the markers of {name}-Markers."]
        assert not other.has_consumers
        start = local_clock()
        markers.push_sample(["µ, early"], start + 0.1)
        eeg.push_chunk(np.ones((100, 1), np.float32), start + np.arange(100) / 500)
        stamps = collect(lambda: list(source.pull()[1]), 100)
        [marker] = collect(source.pull_markers, 1)
        assert marker == ("Comment/µ, early", pytest.approx(stamps[50], abs=1e-7), None)

        del markers
        with pytest.warns(RuntimeWarning, match="has gone") as caught:
            collect(lambda: source.news() + list(caught), 1)
        markers = marker_outlet(f"{name}-Markers", "int32")
        collect(source.news, 1)
        markers.push_sample(np.array([128], np.int32), start + 0.02)
        [marker] = collect(source.pull_markers, 1)
        assert marker == ("Comment/128", pytest.approx(stamps[10], abs=1e-7), None)


def test_a_named_stream_may_come_late_and_a_wrong_clock_is_warned_of(monkeypatch):
    monkeypatch.setattr(marker_inlets, "_PAUSE_SECONDS", 0.05)
    name = uuid.uuid4().hex
    with pytest.warns(RuntimeWarning, match="read once it appears"):
        inlets = MarkerInlets([name], describe([{}]))
    with closing(inlets):
        markers = marker_outlet(name, "float32")
        collect(inlets.news, 1)
        markers.push_sample(np.array([3], np.float32), time.time())
        assert collect(lambda: inlets.pull(False), 1)[0].marker.name == "Comment/3"
        with pytest.warns(RuntimeWarning, match="local_clock") as caught:
            collect(lambda: inlets.news() + list(caught), 1)
