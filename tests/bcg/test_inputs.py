"""Difficult inputs are cleaned as well as ordinary ones, or raise an error with a remedy."""

import warnings

import mne
import numpy as np
import pytest
from helpers import (
    FLOORS,
    assert_close,
    band,
    between,
    changed,
    decibels,
    epochs_of,
    f1,
    simulated,
    with_bad_span,
    with_gradient,
    with_volume_markers,
)

from mne_cyclo import AAS, CSE, OBS, BCGRemover, find_beats

BEAT_LOCKED_CLEANERS = [BCGRemover, AAS, OBS]


def baseline_score(cleaner, where=slice(None), **options):
    """Return the signal-to-error ratio, in dB, of a cleaner on an undisturbed simulation."""
    sim = simulated(**options)
    return decibels(sim.truth, cleaner().fit_transform(with_volume_markers(sim.raw)), where)


def test_an_ordinary_recording_is_cleaned(cleaner):
    assert baseline_score(cleaner) > FLOORS[cleaner.__name__]


@pytest.mark.parametrize("name", ["ECG", "ekg", "EEG Ecg-1"])
def test_an_ecg_typed_as_eeg_is_read_and_not_cleaned(cleaner, name, log):
    raw = (
        simulated(ecg=True)
        .raw.copy()
        .set_channel_types({"ECG": "eeg"})
        .rename_channels({"ECG": name})
    )
    out = cleaner(picks="all").fit_transform(raw)
    assert np.array_equal(out.get_data([name]), raw.get_data([name]))
    assert "beats from the ECG" in log()


def test_a_channel_named_for_the_beats_is_left_alone():
    raw = (
        simulated(ecg=True)
        .raw.copy()
        .set_channel_types({"ECG": "eeg"})
        .rename_channels({"ECG": "EXG1"})
    )
    cleaner = BCGRemover(beats="EXG1")
    assert np.array_equal(cleaner.fit_transform(raw).get_data("EXG1"), raw.get_data("EXG1"))
    assert cleaner.beats_.reference == "R peak"


@pytest.mark.parametrize("heart_rate", [35, 110, 180])
@pytest.mark.filterwarnings("ignore:.* of the beats are doubtful")  # at 180 they run together
@pytest.mark.filterwarnings("ignore:From .* the EEG may keep only")
def test_any_heart_rate(heart_rate):
    assert (
        baseline_score(BCGRemover, heart_rate=heart_rate)
        > baseline_score(AAS, heart_rate=heart_rate) + 1
    )


def test_no_artifact_and_no_beats(cleaner):
    raw = simulated(artifact_db=None).raw
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert_close(cleaner().fit_transform(raw), raw, 0)


@pytest.mark.parametrize("case", ["outside the scanner", "cleaned", "flat"])
def test_no_artifact_though_there_are_beats(case):
    raw = simulated(ecg=True, artifact_db=None).raw
    if case == "cleaned":
        raw = BCGRemover().fit_transform(simulated(ecg=True).raw)
    if case == "flat":
        raw = changed(raw, lambda x: x[:-1].fill(1e-3))
    cleaner = BCGRemover()
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert_close(cleaner.fit_transform(raw), raw, 0)
    assert not cleaner.artifact_found_
    assert not cleaner.get_artifact(raw).get_data().any()


@pytest.mark.parametrize("sfreq", [250, 1000])
def test_a_gradient_artifact_raises_an_error(cleaner, sfreq):
    raw = with_gradient(simulated(sfreq=sfreq, duration=30).raw)
    with pytest.raises(ValueError, match=r"gradient artifact.*clean_recording"):
        cleaner().fit(raw)


def _pop(x, t):
    x[3] += 3e-3 * np.exp(-np.maximum(t - 30, 0) / 0.15) * (t >= 30)


def _blinks(x, t):
    for at in (29.6, 30.4):
        x += 3e-4 * np.linspace(1, 0, len(x))[:, None] ** 3 * np.exp(-0.5 * ((t - at) / 0.07) ** 2)


def _movement(x, t):
    shake = band(np.random.default_rng(0).normal(size=(3, len(t))), 250, 1, 8)
    x += (
        2e-3
        * np.random.default_rng(1).normal(size=(len(x), 3))
        @ shake
        * np.exp(-0.5 * ((t - 30) / 0.25) ** 2)
    )


def _drift(x, t):
    x += np.linspace(-0.03, 0.03, len(x))[:, None] * (1 + t / 300) + 2e-4 * np.sin(0.2 * t)


@pytest.mark.parametrize("nuisance", [_pop, _blinks, _movement, _drift])
def test_nuisances_spoil_neither_the_estimate_nor_the_neighbours(cleaner, nuisance):
    sim = simulated()
    added = np.zeros((16, sim.raw.n_times))
    nuisance(added, sim.raw.times)
    out = cleaner().fit_transform(changed(sim.raw, lambda x: np.add(x, added, out=x)))
    out = changed(out, lambda x: np.subtract(x, added, out=x))
    away = ~between(sim.raw, 28.5, 31.5)
    near = away & between(sim.raw, 26, 34)
    assert decibels(sim.truth, out, away) > baseline_score(cleaner, away) - 1
    assert decibels(sim.truth, out, near) > baseline_score(cleaner, near) - 1.5


def test_a_pop_is_not_spread_to_other_channels():
    sim = simulated()
    out = BCGRemover().fit_transform(changed(sim.raw, lambda x: _pop(x, sim.raw.times)))
    error = np.delete(out.get_data() - sim.truth.get_data(), 3, axis=0)
    assert np.abs(error).max() < 0.03 * 3e-3


def test_bad_channels_stay_out_of_the_estimate(cleaner):
    raw = simulated().raw.copy()
    raw.info["bads"] = raw.ch_names[:2]
    spoiled = changed(raw, lambda x: x[:2].fill(np.nan))
    assert_close(*(cleaner().fit_transform(r).get_data()[2:] for r in (spoiled, raw)), 0)


def test_an_unmarked_flat_channel_stays_flat(cleaner):
    sim = simulated()
    with pytest.warns(RuntimeWarning, match=r"Fp1 \(flat\)"):
        out = cleaner().fit_transform(changed(sim.raw, lambda x: x[0].fill(2e-4)))
    assert_close(out.get_data()[0], np.full(out.n_times, 2e-4), 1e-6)
    assert decibels(sim.truth, out, picks=out.ch_names[1:]) > FLOORS[cleaner.__name__] - 1


def test_the_rounding_errors_of_a_flat_channel_do_not_affect_the_others(cleaner, rng):
    results = []
    for rounding in (0, 1e-15):  # as resampling leaves in a constant
        flat = 0.0164 * (1 + rounding * rng.normal(size=simulated().raw.n_times))
        raw = changed(simulated().raw, lambda x, flat=flat: np.copyto(x[0], flat))
        with pytest.warns(RuntimeWarning, match=r"Fp1 \(flat\)"):
            results.append(cleaner().fit_transform(raw).get_data()[1:])
    assert_close(*results, 1e-6)


@pytest.mark.parametrize("noise", [1e-7, 1e-17])
def test_a_channel_that_was_flat_in_the_fit_may_work_again(cleaner, noise, rng):
    sim = simulated()
    raw = changed(sim.raw, lambda x: np.copyto(x[0], noise * rng.normal(size=x.shape[1])))
    with pytest.warns(RuntimeWarning, match=r"Fp1 \(flat\)"):
        fitted = cleaner().fit(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # The fit does not suit that channel.
        out = fitted.transform(sim.raw)
    assert decibels(sim.truth, out, picks=out.ch_names[1:]) > FLOORS[cleaner.__name__] - 1


@pytest.mark.parametrize("noise", [1e-7, 1e-17])
def test_a_reference_that_was_dead_in_the_fit_may_work_again(noise, rng):
    sim = simulated(duration=55, n_channels=8, n_references=4)
    eeg, loops = sim.raw.ch_names[:8], sim.raw.ch_names[8:]
    raw = changed(sim.raw, lambda x: np.copyto(x[-1], noise * rng.normal(size=x.shape[1])))
    out = BCGRemover(references=loops).fit(raw).transform(sim.raw)
    assert decibels(sim.truth, out, picks=eeg) > FLOORS["BCGRemover"]


@pytest.mark.parametrize("how", ["average", "interpolated", "projector"])
def test_a_rank_below_the_channel_count(cleaner, how):
    def reduce(raw):
        raw = raw.copy()
        if how == "interpolated":
            raw.info["bads"] = raw.ch_names[4:6]
            return raw.interpolate_bads(origin=(0, 0, 0.04))
        return raw.set_eeg_reference(projection=how == "projector").apply_proj()

    sim = simulated()
    raw, truth = reduce(sim.raw), reduce(sim.truth)
    out = cleaner().fit_transform(raw)
    assert decibels(truth, out) > FLOORS[cleaner.__name__] - 1
    if how != "interpolated" and cleaner is not OBS:  # OBS fits each channel by itself
        assert np.abs(out.get_data().mean(0)).max() < 0.15 * truth.get_data().std()


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("cleaner", BEAT_LOCKED_CLEANERS)
def test_one_or_two_channels(cleaner, n_channels):
    sim = simulated(n_channels=n_channels)
    assert baseline_score(cleaner, n_channels=n_channels) > decibels(sim.truth, sim.raw) + 7


def test_a_spatial_method_reports_too_few_channels():
    with pytest.raises(ValueError, match="at least 2 channels"):
        CSE().fit(simulated(n_channels=1).raw)
    with pytest.warns(RuntimeWarning) as caught:
        CSE(n_components=1).fit(simulated(n_channels=2).raw)
    assert "about 8 independent channels" in str(caught[0].message)


def test_256_channels(cleaner):
    assert baseline_score(cleaner, n_channels=256, duration=40) > FLOORS[cleaner.__name__]


@pytest.mark.parametrize("meas_date", [None, 1.7e9])
def test_cropped_dated_or_on_disk_gives_the_same(cleaner, meas_date, tmp_path):
    raw = with_bad_span(simulated().raw.copy().set_meas_date(meas_date), 30, 2).crop(10)
    plain = with_bad_span(mne.io.RawArray(raw.get_data(), raw.info), 20, 2)
    stimuli = raw.annotations[raw.annotations.description != "BAD_test"]
    plain.annotations.append(stimuli.onset - 10, 0, stimuli.description)
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    on_disk = mne.io.read_raw_fif(tmp_path / "a_raw.fif")
    wanted = cleaner().fit_transform(plain)
    assert_close(cleaner().fit_transform(raw), wanted)
    assert_close(cleaner().fit_transform(on_disk), wanted)
    assert not on_disk.preload


def test_nothing_reaches_across_concatenated_runs(cleaner):
    def joined(raw, offset):
        second = changed(raw.copy().crop(31.3), lambda x: np.add(x, offset, out=x))
        return mne.concatenate_raws([raw.copy().crop(0, 28), second])

    sim = simulated()
    out, truth = cleaner().fit_transform(joined(sim.raw, 0.05)), joined(sim.truth, 0.05)
    level = cleaner().fit_transform(joined(sim.raw, 0))
    assert_close(
        out.get_data() - truth.get_data(), level.get_data() - joined(sim.truth, 0).get_data(), 1e-3
    )
    assert (
        decibels(joined(sim.truth, 0), level, between(out, 27, 29)) > FLOORS[cleaner.__name__] - 4
    )


@pytest.mark.parametrize("ecg", [False, True])
@pytest.mark.parametrize("cut", [0.02, 0.15, 0.3, 0.45])
def test_20_seconds_are_cleaned_to_the_edges(cut, ecg):
    sim = simulated(ecg=ecg)
    limits = sim.beats.times[[10, 32]] + cut
    raw, truth = (r.copy().crop(*limits) for r in (sim.raw, sim.truth))
    before, after = (
        np.abs(r.get_data("eeg") - truth.get_data("eeg"))
        for r in (raw, BCGRemover().fit_transform(raw))
    )
    for edge in (slice(0, 100), slice(-100, None)):
        assert np.sqrt(np.mean(after[:, edge] ** 2)) < 0.4 * np.sqrt(np.mean(before**2))


def test_too_short_a_recording_raises_an_error_with_the_length_needed(cleaner):
    with pytest.raises(ValueError, match=r"8\.0 s .* at least 15 s"):
        cleaner().fit(simulated().raw.copy().crop(0, 8))


@pytest.mark.parametrize("sfreq", [100, 128, 600.615, 5000])
def test_any_sampling_rate(cleaner, sfreq):
    sim = simulated(sfreq=5000, duration=40, n_channels=10)
    raw, truth = (
        mne.io.RawArray(
            mne.filter.resample(r.get_data(), down=5000 / sfreq),
            mne.create_info(10, sfreq, "eeg"),
        )
        for r in (sim.raw, sim.truth)
    )
    out = cleaner().fit_transform(raw)
    assert decibels(truth, out) == pytest.approx(
        baseline_score(cleaner, sfreq=5000, duration=40, n_channels=10), abs=0.6
    )
    if sfreq > 500:
        change, own = (
            band(x, sfreq, 70, 200)[:, 500:-500]
            for x in (out.get_data() - raw.get_data(), raw.get_data())
        )
        assert change.std() < 0.03 * own.std()


def test_what_is_inside_a_bad_span_changes_nothing_outside(cleaner):
    sim = simulated()
    raw = with_bad_span(sim.raw, 20, 3)
    inside = between(sim.raw, 20, 23)
    holed = changed(raw, lambda x: x.__setitem__((slice(None), inside), np.nan))
    out = cleaner().fit_transform(holed)
    assert np.isnan(out.get_data()[:, inside]).all()
    assert_close(out.get_data()[:, ~inside], cleaner().fit_transform(raw).get_data()[:, ~inside], 0)
    assert decibels(sim.truth, out) > FLOORS[cleaner.__name__] - 0.5


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_nan_outside_bad_spans_is_reported_with_its_channel_and_time(cleaner, value):
    raw = changed(simulated().raw, lambda x: x.__setitem__((5, 2500), value))
    with pytest.raises(ValueError, match=rf"{raw.ch_names[5]} has .* at 10\.000 s"):
        cleaner().fit(raw)


@pytest.mark.parametrize(("duration", "annotated"), [(1.0, True), (5.0, True), (5.0, False)])
def test_epochs_are_cleaned_and_stay_baseline_corrected(cleaner, duration, annotated):
    sim = simulated()
    raw = (find_beats(sim.raw).annotate(sim.raw) if annotated else sim.raw.copy()).crop(2)
    epochs = epochs_of(raw, duration, baseline=(0, 0.2))
    truth = epochs_of(sim.truth.copy().crop(2), duration, baseline=(0, 0.2))
    out = cleaner().fit_transform(epochs)
    assert type(out) is type(epochs)
    assert np.array_equal(out.events, epochs.events)
    assert decibels(truth, out) > FLOORS[cleaner.__name__] - 2
    assert_close(out.copy().apply_baseline((0, 0.2)), out, 1e-9)


def test_resampled_epochs_keep_their_beats():
    sim = simulated(sfreq=500)
    raw = find_beats(sim.raw).annotate(sim.raw)
    epochs, truth = (
        epochs_of(r.copy().crop(3), 1.0, tmin=-0.2).resample(200) for r in (raw, sim.truth)
    )
    assert decibels(truth, BCGRemover().fit_transform(epochs)) > 4


def test_short_epochs_without_beats_raise_an_error_with_the_remedy(cleaner):
    with pytest.raises(ValueError, match=r"Clean the Raw first.*annotate"):
        cleaner().fit(epochs_of(simulated().raw, 1.0))


def spectral_lines(raw):
    freqs = [7, 14, 21, 28, 35, 17.3, 44.6, 50, 100]  # slices, a helium pump, mains
    rng = np.random.default_rng(0)
    waves = np.sin(2 * np.pi * (np.outer(freqs, raw.times) + rng.random((len(freqs), 1))))
    return 2.5e-5 * rng.normal(size=(len(raw.ch_names), len(freqs))) @ waves


def test_lines_do_not_hide_the_pulse_and_are_kept():
    sim = simulated()
    added = spectral_lines(sim.raw)
    with pytest.warns(RuntimeWarning, match="not plainly a scan"):  # the lines of the slices
        out = BCGRemover().fit_transform(changed(sim.raw, lambda x: np.add(x, added, out=x)))
    passed = out.get_data() - sim.truth.get_data()
    assert np.sum(passed * added) / np.sum(added**2) == pytest.approx(1, abs=0.02)
    assert decibels(sim.truth, changed(out, lambda x: np.subtract(x, added, out=x))) > 3


def test_lines_are_not_taken_for_the_pulse(cleaner):
    raw = simulated(artifact_db=None).raw
    with (
        pytest.warns(RuntimeWarning, match="not plainly a scan"),
        pytest.warns(RuntimeWarning, match="No pulse artifact"),
    ):
        cleaner().fit(changed(raw, lambda x: np.add(x, spectral_lines(raw), out=x)))


def test_a_response_at_a_rate_near_the_heart_rate_survives():
    sim = simulated(duration=120, stimulus_interval=(0.9, 0.9))
    response = sim.response.data
    starts = np.rint(sim.stimuli * 250).astype(int)
    error = BCGRemover().fit_transform(sim.raw).get_data() - sim.truth.get_data()
    lost = np.mean([error[:, s : s + response.shape[1]] for s in starts], axis=0)
    assert 1 + np.sum(lost * response) / np.sum(response**2) > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_a_paced_heart_is_not_taken_for_lines(seed):
    rng = np.random.default_rng(seed)
    lags = np.arange(60 * 250) / 250 % 0.9 - 0.3
    wave = np.exp(-0.5 * (lags / 0.07) ** 2) * np.sin(2 * np.pi * 6 * lags)
    eeg = 0.05 * rng.normal(size=(8, len(wave)))
    out = BCGRemover(sfreq=250, beats="any-rhythm").fit_transform(
        eeg + rng.normal(size=(8, 1)) * wave
    )
    assert np.std(out - eeg) < 0.3 * eeg.std()


def test_lines_a_hundred_times_the_eeg_do_not_hide_the_beats():
    sim = simulated()
    hum = 1e-3 * sum(np.sin(2 * np.pi * freq * sim.raw.times) for freq in (17.5, 43, 50, 100))
    assert f1(find_beats(sim.raw.get_data() + hum, 250).times, sim.beats.times) > 0.97


def test_a_trigger_channel_that_is_typed_as_eeg_is_left_alone():
    raw = simulated(duration=30, n_channels=4).raw.copy()
    raw.rename_channels({raw.ch_names[0]: "STI 014"})
    assert AAS().fit(raw).ch_names_ == raw.ch_names[1:]
