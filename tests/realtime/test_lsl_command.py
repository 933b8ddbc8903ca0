"""``mne-cyclo live`` from end to end, as a process between an outlet and an inlet."""

import signal
import subprocess
import sys
import time
import uuid

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import simulated
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, local_clock, resolve_streams
from mne_lsl.player import PlayerLSL

from mne_cyclo import LiveCleaner
from mne_cyclo.cli.main import main
from mne_cyclo.io import read_eeg

SFREQ = 250
DELAY = 12
#: The seconds after which a test gives up. The first run on a computer compiles for a while.
PATIENCE = 240
#: A shell's background job, such as a test run, passes on to its children that Ctrl-C is ignored.
AS_IN_A_TERMINAL = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("mne_cyclo", run_name="__main__")
"""
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


def recording():
    return simulated(duration=40, n_channels=8).raw


class Command:
    """The command in a process of its own, with a calibration of 20 s."""

    def __init__(self, folder):
        self.name = uuid.uuid4().hex
        self.folder = folder
        self.process = None

    def start(self, *options):
        command = [sys.executable, "-c", AS_IN_A_TERMINAL, "live", self.name, "--calibration", "20"]
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                [*command, "--record", self.folder / "a", *options], stdout=log, stderr=log
            )
        self.wait_for("Calibrating")

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None or condition(), self.log
            assert time.monotonic() < deadline, self.log
            time.sleep(0.02)

    def wait_for(self, text):
        self.until(lambda: text in self.log)

    def stop(self, number):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)


class Consumer:
    def __init__(self, name):
        self.inlet = StreamInlet(resolve_streams(PATIENCE, name=name)[0])
        self.inlet.open_stream(PATIENCE)
        self.description = self.inlet.get_sinfo(PATIENCE)
        self.data, self.stamps = np.empty((self.inlet.n_channels, 0)), np.empty(0)

    def has(self, n):
        data, stamps = self.inlet.pull_chunk()
        self.data, self.stamps = np.hstack([self.data, data.T]), np.r_[self.stamps, stamps]
        return len(self.stamps) >= n


@pytest.fixture
def command(tmp_path):
    yield (command := Command(tmp_path))
    if command.process is not None:
        command.process.kill()
        command.process.wait()


def amplifier(name, ch_names=None, kind="EEG", unit="µV", sfreq=SFREQ):
    """An outlet as an amplifier's program makes it, with a new ID each time."""
    description = StreamInfo(name, kind, 8, sfreq, "float32", uuid.uuid4().hex)
    description.set_channel_names(ch_names or recording().ch_names)
    description.set_channel_types(kind)
    description.set_channel_units(unit)
    return StreamOutlet(description, 1024)


def microvolts():
    return (recording().get_data() * 1e6).astype(np.float32)


def push(outlet, numbers, start):
    assert outlet.wait_for_consumers(PATIENCE)
    outlet.push_chunk(microvolts().T[numbers], start + numbers / SFREQ)


def spans(raw, name):
    marks = raw.annotations[raw.annotations.description == name]
    return np.rint(np.c_[marks.onset, marks.onset + marks.duration] * SFREQ).tolist()


@needs_signals
def test_an_amplifier_that_loses_samples_goes_away_and_comes_back(command):
    start = local_clock() - 40
    lost = np.r_[1000:1100, 6000:6050, 7000:7500]
    sent = np.delete(np.arange(9000), lost)
    first = 5100  # the calibration makes up for what it lost
    published = sent[sent >= first][:-DELAY]
    outlet = amplifier(command.name)
    command.start()
    cleaned = Consumer(f"{command.name}-cleaned")
    flags = Consumer(f"{command.name}-cleaned-flags")
    push(outlet, sent[sent < 7000], start)  # all at once, so that most of it waits for the fit
    command.until(lambda: cleaned.has(np.sum(published < 7000) - DELAY))
    del outlet
    command.wait_for("Waiting: no samples")
    outlet = amplifier(command.name)
    push(outlet, sent[sent >= 7000], start)
    command.until(lambda: cleaned.has(len(published)) and flags.has(len(published)))
    assert command.stop(signal.SIGTERM) == 0

    x = microvolts()[:, :9000].astype(float) * 1e-6
    x[:, lost] = np.nan
    calibration = mne.io.RawArray(x[:, :first], recording().info)
    calibration.annotations.append(4, 0.4, "BAD_missing")
    stream = LiveCleaner().fit(calibration).stream()
    wanted = stream(x[:, first:])[:, DELAY:]
    n = len(published)
    assert np.allclose(cleaned.data[:, :n], 1e6 * wanted[:, published - first], atol=0.01)
    assert np.array_equal(flags.data[:, :n], stream.flags[:, DELAY + published - first])
    assert np.allclose(cleaned.stamps[:n], start + published / SFREQ, rtol=0, atol=0.5 / SFREQ)
    assert cleaned.description.get_channel_names() == recording().ch_names
    assert cleaned.description.get_channel_types() == ["eeg"] * 8
    assert cleaned.description.get_channel_units() == ["microvolts"] * 8
    assert "The source is back" in command.log
    assert "bpm, quality" in command.log
    assert "2.60 s were lost" in command.log
    assert b"\r" not in (command.folder / "log").read_bytes()

    raw, result = (read_eeg(command.folder / f"a_{kind}.vhdr") for kind in ("raw", "cleaned"))
    assert (raw.n_times, result.n_times) == (9000, 9000 - first)
    assert np.allclose(raw.get_data()[:, sent], x[:, sent], atol=1e-10)
    assert np.isfinite(raw.get_data()).all()
    assert np.allclose(result.get_data()[:, :-DELAY], wanted, atol=1e-8)
    assert spans(raw, "Bad Interval/missing") == [[1000, 1100], [6000, 6050], [7000, 7500]]
    assert spans(result, "Bad Interval/missing") == [[900, 950], [1900, 2400]]
    assert spans(raw, "Comment/cleaning starts")[0][0] == first
    times = pd.read_csv(command.folder / "a_cleaned_times.tsv", sep="\t")
    assert np.allclose(times.lsl_time, start + (first + times["sample"]) / SFREQ, 0, 0.5 / SFREQ)


@needs_signals
def test_the_player_is_recorded_whole_up_to_ctrl_c(command):
    raw = recording().copy()
    with PlayerLSL(raw, name=command.name, source_id=command.name):
        command.start()
        command.until((command.folder / "a_raw.vhdr").exists)
        assert command.stop(signal.SIGINT) == 0
    recorded = read_eeg(command.folder / "a_raw.vhdr")
    first = np.argmin(np.abs(raw.get_data() - recorded.get_data(stop=1)).sum(0))
    numbers = (first + np.arange(recorded.n_times)) % raw.n_times
    assert recorded.ch_names == raw.ch_names
    assert np.allclose(recorded.get_data(), raw.get_data()[:, numbers], atol=1e-10)
    assert "no known unit" not in command.log


def test_a_recording_outlives_a_killed_process(command):
    outlet = amplifier(command.name, unit="unknown")
    command.start()
    push(outlet, np.arange(1000), local_clock())
    data_file = command.folder / "a_raw.eeg"
    command.until(lambda: data_file.exists() and data_file.stat().st_size > 900 * 8 * 4)
    command.process.kill()
    command.process.wait()
    recorded = mne.io.read_raw(command.folder / "a_raw.vhdr").get_data()
    assert np.allclose(recorded, recording().get_data(stop=recorded.shape[1]), atol=1e-10)
    assert "recorded as microvolts" in command.log


def test_a_source_that_comes_back_with_other_channels_is_refused(command):
    outlet = amplifier(command.name)
    command.start()
    del outlet
    outlet = amplifier(command.name, recording().ch_names[::-1])
    assert command.process.wait(PATIENCE) == 1
    assert "came back with other channels" in command.log
    del outlet


@pytest.mark.parametrize(
    ("sources", "options", "message"),
    [
        ([], ["--wait", "0"], "no file and no LSL stream named"),
        ([{"sfreq": 0}], [], "has markers"),
        ([{"kind": "Audio"}], [], "no good EEG channel"),
        ([{}], ["--references", "Loop"], "no channel 'Loop'"),
        ([{}, {}], [], "Several streams"),
    ],
)
def test_an_unusable_stream_is_refused_before_any_sample(sources, options, message, capsys):
    name = uuid.uuid4().hex
    outlets = [amplifier(name, **source) for source in sources]
    assert main(["live", name, "--wait", "60", *options]) == 1
    assert message in capsys.readouterr().err
    del outlets
