"""From the scanner's file to clean EEG."""

import tracemalloc

import mne
import numpy as np
import pytest
from gradient.scans_helpers import unscanned
from helpers import assert_close, decibels, simulated, with_bad_span
from hypothesis import given
from hypothesis import strategies as st

from mne_cyclo import GradientRemover, clean_recording, remove_bcg
from mne_cyclo.containers import wrap
from mne_cyclo.containers.pieces import ResamplingWriter
from mne_cyclo.dsp.resampling import Resampling
from mne_cyclo.gradient import blocks
from mne_cyclo.pipeline import steps
from mne_cyclo.simulation import add_gradient


def scan():
    return unscanned(duration=60, n_channels=12)


def resampled(raw, sfreq, size=3001):
    x = raw.get_data()
    writer = ResamplingWriter(wrap(raw), sfreq)
    for start in range(0, raw.n_times, size):
        writer.write(start, x[:, start : start + size])
    return writer.finish().raw


@pytest.mark.parametrize("resample", [None, 250])
def test_it_is_nearly_as_clean_as_with_the_scanner_off(resample):
    sim = scan()
    before = sim.raw.get_data()
    cleaning = clean_recording(sim.raw, resample=resample, return_details=True)
    truth, off = (
        resampled(raw, resample) if resample else raw for raw in (sim.truth, sim.without_gradient)
    )
    assert cleaning.cleaned.info["sfreq"] == (resample or 2000)
    assert decibels(truth, cleaning.cleaned) > decibels(truth, remove_bcg(off)) - 0.7 > 5
    assert len(cleaning.gradient.volumes_) == len(sim.volumes)
    assert np.array_equal(sim.raw.get_data(), before)


@pytest.mark.parametrize("resample", [None, 250])
def test_hiding_the_pulse_mends_its_leak_into_plain_averaging(resample, monkeypatch):
    sim = scan()
    truth = resampled(sim.truth, resample) if resample else sim.truth
    twice = clean_recording(sim.raw, resample=resample, gradient="aas", return_details=True)
    monkeypatch.setattr(steps, "_MAX_LEAK", np.inf)
    once = clean_recording(sim.raw, resample=resample, gradient="aas", return_details=True)
    assert (twice.is_refitted, once.is_refitted) == (True, False)
    assert decibels(truth, twice.cleaned) > decibels(truth, once.cleaned) + 1.5


def test_without_a_gradient_artifact_it_is_remove_bcg():
    raw = simulated().raw.copy()
    raw.annotations.append(np.arange(2.0, 58, 2), 0, "Response/R128")
    cleaning = clean_recording(raw, method="aas", n_beats=11, return_details=True)
    assert cleaning.gradient is None
    assert np.array_equal(
        cleaning.cleaned.get_data(), remove_bcg(raw, "aas", n_beats=11).get_data()
    )


def test_the_gradient_step_can_be_left_out():
    with pytest.raises(ValueError, match="gradient artifact is still in the data"):
        clean_recording(scan().raw, gradient=False)


@pytest.mark.parametrize("on_gradient", ["raise", "warn", "ignore"])
def test_the_check_does_not_switch_the_removal_off(on_gradient):
    checked = clean_recording(scan().raw, resample=250, on_gradient=on_gradient)
    assert np.array_equal(checked.get_data(), clean_recording(scan().raw, resample=250).get_data())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resample": 4000}, "above the recording's 2000 Hz"),
        ({"resample": 10}, "at least 60"),
        ({"copy": False}, "copy cannot be set"),
        ({"gradient": GradientRemover(preserve=2)}, "preserve must be"),
        ({"marker": "TR"}, "no marker named 'TR'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        clean_recording(scan().raw, **options)


def test_a_file_is_never_in_memory_at_its_own_rate(tmp_path, monkeypatch):
    sim = unscanned(duration=300, n_channels=16)
    add_gradient(sim.without_gradient, random_state=1).save(tmp_path / "scan_raw.fif")
    raw = mne.io.read_raw(tmp_path / "scan_raw.fif")
    clean_recording(scan().raw, resample=100, method="aas")  # compiling takes memory too
    monkeypatch.setattr(blocks, "_BLOCK_DURATIONS", (30, 30))
    tracemalloc.start()
    clean_recording(raw, resample=100, method="aas")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not raw.preload
    assert peak < 8 * 16 * raw.n_times


@given(
    sfreq=st.sampled_from([500, 1000, 2048, 5000, 1234.5]),
    rate=st.sampled_from([100, 250, 256, 333.3]),
    share=st.floats(0.01, 0.4),
    size=st.integers(50, 4000),
)
def test_resampling_keeps_the_band_and_stops_aliases(sfreq, rate, share, size):
    times = np.arange(int(3 * sfreq)) / sfreq
    x = np.sin(2 * np.pi * rate * np.outer([share, 0.55 + share / 3], times))
    out = resampled(mne.io.RawArray(x, mne.create_info(2, sfreq, "eeg")), rate, size)
    inside = (out.times > 0.2) & (out.times < 2.8)
    assert out.n_times == round(len(times) * rate / sfreq)
    assert (
        np.abs(out.get_data()[0] - np.sin(2 * np.pi * rate * share * out.times))[inside].max()
        < 5e-3
    )
    assert np.abs(out.get_data()[1, inside]).max() < 2e-3


def test_resampling_up_and_across_no_edge():
    x = np.r_[np.zeros(1000), np.ones(1000)][None]
    down = Resampling(8.0, np.array([0, 1000, 2000])).convert(x, 0, 0, 250)
    assert_close(down[0], x[0, ::8], 1e-12)
    up = Resampling(0.125, np.array([0, 200])).convert(np.sin(np.arange(200.0))[None], 0, 400, 800)
    assert_close(up[0], np.sin(np.arange(400, 800) / 8), 2e-3)


@pytest.mark.parametrize("meas_date", [None, 1e9])
def test_resampling_keeps_markers_triggers_and_bad_spans(meas_date):
    x = np.zeros((2, 50000))
    x[0], x[1, [10003, 30017]] = 1.0, [5, 7]
    raw = mne.io.RawArray(x, mne.create_info(["Cz", "STI"], 5000, ["eeg", "stim"]))
    raw.set_meas_date(meas_date).crop(0.3011).annotations.append(4.0, 0.5, "tone", [["Cz"]])
    raw = with_bad_span(raw, 7.0013, 0.5)
    raw[0, 35007:37506] = np.nan
    out = resampled(raw, 250)
    assert (out.info["lowpass"], out.info["meas_date"]) == (125, raw.info["meas_date"])
    np.testing.assert_allclose(
        out.annotations.onset - out.first_time, raw.annotations.onset - raw.first_time
    )
    assert list(out.annotations.ch_names) == [("Cz",), ()]
    events = mne.find_events(out)
    assert events[:, 2].tolist() == [5, 7]
    np.testing.assert_allclose(
        out.times[events[:, 0] - out.first_samp], [1.6994, 5.7022], atol=0.0021
    )
    assert np.isnan(out.get_data("Cz")).sum() > 100
    np.testing.assert_allclose(out.get_data("Cz", reject_by_annotation="omit"), 1)
