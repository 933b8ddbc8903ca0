"""Trigger channels as amplifiers write them give the same events, also resampled and written."""

import mne
import numpy as np
import pytest
from helpers import simulated
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_cyclo import GradientRemover
from mne_cyclo.containers import wrap
from mne_cyclo.containers.pieces import resampled
from mne_cyclo.dsp.triggers import Steps, find_triggers, resample_triggers
from mne_cyclo.io import read_eeg
from mne_cyclo.io.eeg import write_eeg_quietly

SAMPLES = {"1": np.arange(500, 19000, 2000), "8": np.arange(777, 19000, 1300)}
TIME = np.arange(20000)


def pulses(width, **samples):
    x = np.zeros(len(TIME))
    for code, own in (samples or SAMPLES).items():
        x[own[:, None] + np.arange(width)] = int(code)
    return x


def changes_only(x):
    return np.where(np.diff(x, prepend=0) != 0, x, -1)


def with_triggers(**channels):
    info = mne.create_info(["Cz", *channels], 2000, ["eeg", *["stim"] * len(channels)])
    return mne.io.RawArray(np.vstack([1e-5 * np.sin(TIME / 30), *channels.values()]), info)


def assert_events(raw, expected, tolerance=0.0):
    found = wrap(raw).trigger_times()
    assert sorted(found) == sorted(expected)
    for name, samples in expected.items():
        np.testing.assert_allclose(found[name], samples / 2000, atol=tolerance + 1e-9)


STYLES = {
    "one sample": pulses(1),
    "changes only": changes_only(pulses(10)),
    "changes of one sample": changes_only(pulses(1)),
    "idle at -1": np.where(pulses(5) > 0, pulses(5), -1),
    "offset": pulses(3) + 65280,
    "negative offset": pulses(3) - 32768,
    "active low": 255 - pulses(3),
    "status bits": pulses(9) + 65280 + 2**16 * (TIME < 2500) + (2**20 + 2**23) * (TIME % 7000 > 50),
    "microvolts": pulses(2) * 1e-6,
    "volts": pulses(2) * 0.1,
}


@pytest.mark.parametrize("style", STYLES)
def test_each_style_gives_its_events_at_any_rate_and_from_any_file(style, tmp_path):
    raw = with_triggers(Status=STYLES[style])
    assert_events(raw, SAMPLES)
    low = resampled(wrap(raw), 250).raw
    assert_events(low, SAMPLES, 0.002)
    for extension in (".fif", ".vhdr", ".edf", ".set"):
        write_eeg_quietly(tmp_path / f"a{extension}", low)
        assert_events(read_eeg(tmp_path / f"a{extension}"), SAMPLES, 0.002)


def test_a_trigger_waits_only_for_the_pulse_and_the_pause_before_it():
    x = changes_only(pulses(1, **{"1": np.array([800]), "8": np.array([804])}))
    events = find_triggers(Steps.of(resample_triggers(Steps.of(x), 8, 2500)))
    assert (events.samples.tolist(), events.codes.tolist()) == ([100, 102], [1, 8])


def test_a_noisy_voltage_gives_its_pulses_and_noise_gives_none():
    noise = 1e-3 * np.random.default_rng(0).normal(size=len(TIME))
    raw = with_triggers(TTL=0.2 + noise + 0.4 * (pulses(1) == 1), loose=noise)
    assert_events(raw, {"TTL": SAMPLES["1"]})
    assert_events(resampled(wrap(raw), 250).raw, {"TTL": SAMPLES["1"]}, 0.002)


def test_channels_of_one_code_name_their_events_once():
    lines = {"TREV": 1.0 * (pulses(1) == 1), "DIN1": 1.0 * (pulses(1) == 8), "DIN2": 0 * TIME}
    expected = {"TREV": SAMPLES["1"], "DIN1": SAMPLES["8"]}
    assert_events(with_triggers(**lines), expected)
    summed = with_triggers(**lines, **{"STI 014": pulses(1)})
    assert_events(summed, expected)
    container = wrap(summed)
    assert np.array_equal(container.event_times("8"), container.event_times("DIN1"))
    assert container.event_names("8") == ["DIN1"]
    with pytest.raises(ValueError, match="It has 'TREV', 'DIN1'"):
        container.event_times("DIN3")


@pytest.mark.parametrize(
    ("values", "samples"),
    [
        ([0, 1, 9, 1, 0, 0, 8, 1, 0], [1, 2, 6, 7]),
        ([0, 3, 3, 1, 1, 2, 2, 7, 7, 3, 3], [1, 3, 5, 7, 9]),
        ([5, 5, 0, 0, 0, 5, 5, 0], [0, 5]),
        ([5, 0, 0, 0, 0, 5, 5, 0], [5]),
        ([0, 4, np.nan, 4, 0, np.nan, 0, 4], [1, 7]),
    ],
    ids=["overlapping", "held", "at the start", "cut off", "gaps"],
)
def test_no_event_is_lost_or_invented(values, samples):
    events = find_triggers(Steps.of(np.repeat(np.array(values, float), 10)))
    assert (events.samples / 10).tolist() == samples


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(*map(st.integers, (1, 1, 1), (50, 9, 255))), min_size=1, max_size=20),
    st.floats(1, 20),
    st.booleans(),
)
def test_resampling_keeps_every_pulse_however_close(trains, ratio, sends_changes):
    x = np.concatenate([np.zeros(9000), *(np.repeat([0, c], [gap, n]) for gap, n, c in trains)])
    x = changes_only(x) if sends_changes else x
    low = resample_triggers(Steps.of(x), ratio, round(len(x) / ratio))
    assert find_triggers(Steps.of(low)).codes.tolist() == [code for _, _, code in trains]


@pytest.mark.parametrize(("name", "marker"), [("TREV", "auto"), ("DIN4", "auto"), ("DIN4", "DIN4")])
def test_a_channel_gives_the_volumes(name, marker):
    sim = simulated(duration=40, n_channels=4, sfreq=2000, gradient=True)
    raw = sim.raw.copy().set_annotations(None)
    x = np.zeros((2, raw.n_times))
    x[0, 3000::4711] = x[1, raw.time_as_index(sim.volumes, use_rounding=True)] = 1
    lines = mne.io.RawArray(x, mne.create_info(["DIN1", name], 2000, "stim"))
    survey = GradientRemover(marker=marker).find_scans(raw.add_channels([lines], True))
    assert (survey.marker, survey.marker_events) == (name, (name,))
    np.testing.assert_allclose(survey.volumes, sim.volumes, atol=1e-3)
