"""Scans as labs really record them."""

import mne
import numpy as np
import pytest
from gradient.scans_helpers import GOOD, clean, score, unscanned
from helpers import between, changed, with_bad_span

from mne_cyclo.simulation import add_gradient, simulate_scanner_eeg

TR = 30 * 0.065 + 0.05
#: The artifact shows when a slice begins only to within its first quiet milliseconds.
ONSET = 0.012


def scanned(sim=None, **options):
    sim = sim or unscanned()
    return add_gradient(sim.without_gradient, **{"random_state": 1, **options})


def assert_clean(raw, volumes, sim=None, at_least=GOOD, **settings):
    remover, cleaned, said = clean(raw, **settings)
    assert said == ""
    np.testing.assert_allclose(remover.volumes_, volumes, atol=ONSET)
    assert cleaned.annotations == raw.annotations
    assert score(cleaned, sim or unscanned()) > at_least
    return remover


@pytest.mark.parametrize("marker", ["Response/R128", None])
@pytest.mark.parametrize(
    "sequence",
    [
        {},
        {"pause": 0.0},
        {"pause": 0.003, "clock_error": 4e-5},
        {"pause": 0.0, "slice_duration": 0.06163, "clock_error": -2e-5},
        {"pause": 0.0, "n_slices": 10, "slice_duration": 0.08},
        {"pause": 0.02, "n_slices": 4, "slice_duration": 0.09},
        {"pause": 0.01, "n_slices": 48, "slice_duration": 0.04},
        {"pause": 4.0, "n_slices": 20},
        {"movements": [12.0, 21.3, 30.0]},
    ],
    ids=str,
)
def test_sequences_with_and_without_markers(sequence, marker):
    raw = scanned(marker=marker, **sequence)
    marks = scanned(**sequence).annotations
    remover = assert_clean(raw, marks.onset[marks.description == "Response/R128"])
    assert remover.marker_ == marker
    assert remover.scans_[0]["n_slices"] == sequence.get("n_slices", 30)
    assert len(remover.slices_) == len(remover.volumes_) * sequence.get("n_slices", 30)


@pytest.mark.parametrize("sfreq", [500, 1000, 2048, 5000, 25000])
@pytest.mark.parametrize("n_channels", [1, 3])
def test_sampling_rates_and_few_channels(sfreq, n_channels):
    sim = unscanned(sfreq=sfreq, n_channels=n_channels, duration=36)
    raw = scanned(sim, clock_error=3e-5, start=2, marker=None)
    remover, cleaned, _ = clean(raw)
    np.testing.assert_allclose(remover.volumes_, 2 + TR * np.arange(15), atol=ONSET)
    assert np.diff(remover.bad_spans_).sum() < 1
    # With few channels or a low rate there is less to tell the artifact from the EEG by.
    assert score(cleaned, sim) > max(4, score(clean(raw, method="aas")[1], sim) + 5)


def random_sequence(seed):
    rng = np.random.default_rng(seed)
    return {
        "start": rng.uniform(0.5, 4),
        "n_slices": int(rng.integers(5, 41)),
        "slice_duration": rng.uniform(0.04, 0.14),
        "pause": rng.choice([0, 0.004, 0.03, 0.2]),
        "clock_error": rng.uniform(-1e-4, 1e-4),
        "random_state": seed,
    }


#: Its phase turns at 5 Hz, where the pulse is strongest.
PHASE_AT_THE_PULSE = {
    "start": 1.5,
    "n_slices": 19,
    "slice_duration": 0.06584303,
    "pause": 0.2,
    "random_state": 14,
}


@pytest.mark.parametrize("sequence", [*map(random_sequence, range(10)), PHASE_AT_THE_PULSE])
def test_any_sequence(sequence):
    sim = unscanned(variability=0.12, duration=95)  # 15 of the longest volumes
    raw = scanned(sim, **sequence)
    # Some sequences alias their readout into the delta band, where more of it is left.
    assert_clean(raw, raw.annotations.onset, sim, at_least=10)


def test_a_heart_that_nearly_keeps_step_with_the_volumes():
    raw = scanned(start=1.3667, n_slices=14, pause=0.012, random_state=3)  # 65 volumes a minute
    assert_clean(raw, raw.annotations.onset)


def test_no_step_is_left_where_a_slice_has_a_sample_more():
    cleaned = clean(scanned(pause=0.0, start=-1.61, n_volumes=30, clock_error=2e-5))[1]
    error = cleaned.get_data() - unscanned().without_gradient.get_data()
    assert np.abs(np.diff(error)).max() < 15e-6


def test_aliasing_that_biases_the_onsets():
    drifting = simulate_scanner_eeg(
        duration=120,
        sfreq=1000,
        n_channels=4,
        stimulus_interval=None,
        gradient={"clock_error": 2e-5},
        random_state=0,
    )
    assert_clean(drifting.raw, drifting.volumes, drifting)


def test_a_gated_scan():
    raw = scanned(pause=np.random.default_rng(0).uniform(0.1, 0.9, 15), marker=None)
    marks = scanned(pause=np.random.default_rng(0).uniform(0.1, 0.9, 15)).annotations
    assert not assert_clean(raw, marks.onset).scans_[0]["is_regular"]


@pytest.mark.parametrize(
    "second",
    [
        {"n_slices": 12, "slice_duration": 0.083, "random_state": 2, "amplitude": 1e-3},
        {"n_volumes": 10},
    ],
    ids=["another sequence", "the same sequence"],
)
def test_two_scans_in_one_file(second):
    raw = add_gradient(
        scanned(start=1, n_volumes=9), **{"start": 23.0, "random_state": 1, **second}
    )
    remover = assert_clean(raw, raw.annotations.onset)
    assert [scan["n_slices"] for scan in remover.scans_] == [30, second.get("n_slices", 30)]
    assert sum(scan["n_volumes"] for scan in remover.scans_) == len(raw.annotations)


@pytest.mark.parametrize("pause", [0.05, 0.0])
def test_slice_markers(pause):
    raw = scanned(marker=None, pause=pause, n_volumes=18)
    volumes = 5 + (1.95 + pause) * np.arange(18)
    raw.annotations.append((volumes[:, None] + 0.065 * np.arange(30)).ravel(), 0, "R128")
    assert assert_clean(raw, volumes).marker_ == "R128"


def test_markers_on_a_trigger_channel():
    raw = scanned(marker=None, pause=0.0, n_volumes=18)
    volumes = 5 + 1.95 * np.arange(18)
    triggers = np.zeros((1, raw.n_times))
    triggers[0, np.rint(volumes * 2000).astype(int)] = 8
    stim = mne.io.RawArray(triggers, mne.create_info(["STI"], 2000, "stim"))
    raw.add_channels([stim], force_update_info=True)
    assert (
        assert_clean(raw, volumes).marker_ == assert_clean(raw, volumes, marker="8").marker_ == "8"
    )
    assert np.array_equal(clean(raw)[1].get_data("STI"), triggers)


@pytest.mark.parametrize("pause", [0.21, 0.0])
def test_only_the_amplifiers_sync_markers(pause):
    raw = scanned(marker=None, pause=pause, n_volumes=16)
    raw.annotations.append(np.arange(1.26, 44, 2), 0, "SyncStatus/Sync On")
    volumes = 5 + (1.95 + pause) * np.arange(16)
    assert assert_clean(raw, volumes).marker_ is None
    remover, cleaned, said = clean(raw, marker="Sync On")
    assert "'Sync On' markers do not fit" in said
    np.testing.assert_allclose(remover.volumes_, volumes, atol=ONSET)
    assert score(cleaned, unscanned()) > GOOD


@pytest.mark.parametrize("pause", [0.05, 0.0])
def test_lost_doubled_and_stray_markers_change_nothing(pause):
    raw = scanned(pause=pause)
    volumes = raw.annotations.onset.copy()
    wanted = clean(raw)[1].get_data()
    raw.annotations.delete([0, 1, 2, 9])
    stray = [volumes[5] + 0.004, volumes[12], volumes[14] + 0.7]
    raw.annotations.append(stray, 0, "Response/R128")
    remover, cleaned, said = clean(raw)
    np.testing.assert_allclose(cleaned.get_data(), wanted, rtol=0, atol=1e-8)
    np.testing.assert_allclose(remover.stray_markers_, stray, atol=1e-3)
    np.testing.assert_allclose(remover.missing_markers_, volumes[[0, 1, 2, 9]], atol=1e-3)
    assert f"markers at {stray[0]:.2f}" in said


@pytest.mark.parametrize("pause", [0.05, 0.0])
@pytest.mark.parametrize("fraction", [0.1, 0.4, 0.85])
def test_an_aborted_scan(pause, fraction):
    remover, cleaned, _ = clean(scanned(pause=pause, n_volumes=16 + fraction))
    end = 5 + 16 * (1.95 + pause)
    assert len(remover.volumes_) == 17
    assert np.diff(remover.bad_spans_).sum() < 0.5
    assert score(cleaned, unscanned()) > GOOD
    assert score(cleaned, unscanned(), end, end + 2) > GOOD - 4


@pytest.mark.parametrize("pause", [0.05, 0.0])
@pytest.mark.parametrize("shift", [0.0, 0.013, 0.03, 0.05, 0.9])
def test_a_scan_that_outlasts_the_file(pause, shift):
    raw = scanned(pause=pause, start=-0.71 - shift, n_volumes=30, clock_error=2e-5)
    remover, cleaned, _ = clean(raw)
    assert np.diff(remover.bad_spans_).sum() < 0.5
    assert remover.marker_ == "Response/R128"
    # The other scans leave a fifth of the file free of error, which is worth 1 dB.
    assert score(cleaned, unscanned()) > GOOD - 1
    error = cleaned.get_data(reject_by_annotation="NaN") - unscanned().without_gradient.get_data()
    assert np.nanmax(np.abs(error[:, np.r_[:2000, -2000:0]])) < 0.01 * 3e-3


def jerk(x, times):
    x *= 1 + np.linspace(-0.8, 0.8, len(x))[:, None] * np.sin(np.linspace(0, 7 * np.pi, len(times)))


FAULTS = {
    "dropout": lambda x, times: x.fill(0),
    "saturation": lambda x, times: x.fill(0.016),
    "clipping": lambda x, times: np.clip(x, -2e-4, 2e-4, out=x),
    "one channel saturates": lambda x, times: x[2].fill(-0.016),
    "jerk": jerk,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("start", "stop"), [(20.31, 20.9), (15.2, 19.7)])
def test_what_cannot_be_cleaned_is_marked_and_spoils_nothing(fault, start, stop):
    raw = scanned(clock_error=2e-5)
    inside = slice(int(start * 2000), int(stop * 2000))
    raw = changed(raw, lambda x: FAULTS[fault](x[:, inside], raw.times[inside]))
    remover, cleaned, said = clean(raw)
    is_bad = np.isnan(cleaned.get_data(0, reject_by_annotation="NaN")[0])
    assert "BAD_gradient" in said or stop - start < 1
    assert is_bad[inside].mean() > (0.8 if fault == "jerk" else 0.999)
    assert not is_bad[~between(raw, start - 0.3, stop + 0.5)].any()
    assert len(remover.volumes_) == len(raw.annotations)
    assert score(cleaned, unscanned()) > GOOD
    assert score(cleaned, unscanned(), start - 2, stop + 2) > GOOD - 4


@pytest.mark.parametrize("pause", [0.05, 0.0])
def test_samples_that_the_amplifier_has_lost(pause):
    def cut(raw):
        return mne.io.RawArray(np.delete(raw.get_data(), slice(41000, 41333), 1), raw.info)

    sim = unscanned()
    sim = type(sim)(
        **vars(sim) | {"truth": cut(sim.truth), "without_gradient": cut(sim.without_gradient)}
    )
    remover, cleaned, _ = clean(cut(scanned(pause=pause)))
    assert np.diff(remover.bad_spans_).sum() < 1
    assert score(cleaned, sim) > GOOD


def test_nan_inside_a_bad_span_passes_through():
    raw = with_bad_span(scanned(), 20.0, 3.0)
    raw[:, 40200:45000] = np.nan
    _, cleaned, said = clean(raw)
    assert said == ""
    assert np.array_equal(np.isnan(cleaned.get_data()), np.isnan(raw.get_data()))
    assert score(cleaned, unscanned()) > GOOD
    raw[3, 60000] = np.nan
    with pytest.raises(ValueError, match=r"NaN at 30\.000 s"):
        clean(raw)


@pytest.mark.parametrize("row", range(6))
@pytest.mark.parametrize("fault", ["flat", "noise", "off half way"])
def test_one_broken_channel_spoils_no_other(fault, row, rng):
    raw = scanned()
    start = 40000 if fault == "off half way" else 0
    raw[row, start:] = rng.normal(size=raw.n_times - start) * (0 if fault == "flat" else 5e-3)
    remover, cleaned, _ = clean(raw)
    assert len(remover.volumes_) == len(raw.annotations)
    assert np.diff(remover.bad_spans_).sum() < 1
    assert score(cleaned, unscanned(), picks=np.delete(np.arange(6), row)) > GOOD


def test_a_channel_that_clips_in_every_slice_is_named():
    raw = changed(scanned(), lambda x: np.clip(x[4], -1e-4, 1e-4, out=x[4]))
    remover, _, said = clean(raw)
    assert remover.bad_channels_ == [raw.ch_names[4]]
    assert raw.ch_names[4] in said


def test_offsets_drift_pops_and_muscle_stay_in_the_data(rng):
    def disturb(x):
        times = np.arange(x.shape[1]) / 2000
        x += 0.02 * np.arange(6)[:, None] + 2e-5 * times
        x[1] += 5e-4 * (times > 17.3) * np.exp(-np.abs(times - 17.3))
        x[:3, 50000:52000] += 3e-5 * np.random.default_rng(0).normal(size=(3, 2000))

    sim = unscanned()
    sim = type(sim)(**vars(sim) | {"without_gradient": changed(sim.without_gradient, disturb)})
    raw = changed(scanned(), disturb)
    assert_clean(raw, raw.annotations.onset, sim)


@pytest.mark.parametrize(
    ("lag", "jitter", "is_locked"), [(0.5, 0, True), (0, 0, True), (0.5, 0.6, False)]
)
def test_stimuli_in_step_with_the_volumes_are_named(lag, jitter, is_locked, rng):
    raw = scanned()
    onsets = raw.annotations.onset + lag + jitter * rng.uniform(-1, 1, len(raw.annotations))
    raw.annotations.append(onsets, 0, "visual")
    remover, cleaned, said = clean(raw)
    assert ("'visual' events come in step with the volumes" in said) == is_locked
    if is_locked:
        times = raw.times[:, None] - onsets
        wave = sum(
            s * np.exp(-0.5 * ((times / t - 1) / 0.17) ** 2)
            for t, s in ((0.1, 1), (0.17, -1), (0.3, 1))
        )
        response = np.std(unscanned().without_gradient.get_data(), axis=1)[:, None] * wave.sum(1)
        more = clean(changed(raw, lambda x: np.add(x, response, out=x)))[1].get_data()
        kept = np.sum((more - cleaned.get_data()) * response) / np.sum(response**2)
        assert remover.locked_events_["visual"] == pytest.approx(kept, abs=0.15)
        assert f"{remover.locked_events_['visual']:.0%}" in said


def test_a_stimulus_in_the_silence_of_a_sparse_scan_is_safe():
    raw = scanned(pause=4.0, n_slices=20)
    raw.annotations.append(raw.annotations.onset + 3.0, 0, "tone")
    _, cleaned, said = clean(raw)
    silence = between(raw, 5 + 5.3 + 2.5, 5 + 5.3 + 5)
    assert said == ""
    np.testing.assert_allclose(
        cleaned.get_data()[:, silence], raw.get_data()[:, silence], atol=1e-10
    )


def test_movements_show_in_the_artifact():
    remover = clean(scanned(movements=[18.8, 30.8], clock_error=2e-5))[0]
    largest = remover.volumes_[np.argsort(np.nan_to_num(remover.movement_))[-2:]]
    assert sorted(largest) == pytest.approx([19, 31], abs=0.1)


@pytest.mark.parametrize("kind", ["pulse", "mains", "steady pulse", "flat"])
def test_nothing_else_is_taken_for_a_scan(kind):
    raw = unscanned(variability=0.0 if kind == "steady pulse" else 0.04).without_gradient
    hum = sum(np.sin(2 * np.pi * 50 * k * raw.times) / k for k in (1, 3, 5))
    raw = changed(
        raw, lambda x: np.add(x * (kind != "flat"), 1e-3 * hum * (kind == "mains"), out=x)
    )
    raw.annotations.append(np.arange(3.0, 40, 2), 0, "Response/R128")
    remover, cleaned, said = clean(raw)
    assert "No gradient artifact was found" in said
    assert not remover.artifact_found_
    assert np.array_equal(cleaned.get_data(), raw.get_data())
