"""Mother and foetus in a few leads, against simulated truth."""

from functools import cache

import mne
import numpy as np
import pytest
from helpers import as_raw, assert_close, band, chest, epochs_of, f1, snr, with_bad_span
from hypothesis import given, settings
from hypothesis import strategies as st
from separation.abdomen import abdomen

from mne_cyclo import CyclicExtractor, PeriodicBSE, metrics, read_estimator
from mne_cyclo.containers.recording import Recording
from mne_cyclo.containers.timeline import DecimatedData
from mne_cyclo.separation.hearts.faint_foetus import spike_trains
from mne_cyclo.separation.hearts.identity import are_one_heart

SFREQ = 500


def fit(x, **options):
    return PeriodicBSE(**{"n_sources": 2, "sfreq": SFREQ, **options}).fit(x)


def assert_both_found(extractor, truth):
    mother, foetus = extractor.source_beats_
    assert f1(mother.times, truth.maternal_beats, 0.05, delay=0) > 0.9
    assert f1(foetus.times, truth.foetal_beats, 0.05, delay=0) > 0.95


def foetal_correlation(extractor, source, foetus, sfreq=SFREQ):
    """The correlation of a source with the true foetus behind the same filter."""
    return np.corrcoef(band([source, extractor.filters_[1] @ foetus], sfreq, 5, 40))[0, 1]


@cache
def three_leads():
    """Twenty seconds, and an extractor that is fitted to the first ten."""
    truth = abdomen(1, duration=20, n_leads=3, noise=0.01, dirt=0)
    return truth, fit(truth.leads[:, : 10 * SFREQ])


@settings(max_examples=3)
@given(st.integers(0, 999), st.sampled_from([0.15, 1, 3]), st.integers(2, 4))
def test_the_mother_comes_first_whichever_is_stronger(seed, size, n_leads):
    truth = abdomen(seed, size=size, n_leads=n_leads)
    assert_both_found(fit(truth.leads), truth)


@pytest.mark.parametrize(
    ("sfreq", "rates"), [(1000, (70, 141)), (256, (110, 175)), (500, (100, 85))], ids=str
)
def test_a_foetus_at_twice_the_mothers_rate_or_below_it(sfreq, rates):
    truth = abdomen(3, sfreq=sfreq, rates=rates)
    extractor = fit(truth.leads, sfreq=sfreq)
    assert_both_found(extractor, truth)
    assert (extractor.n_rhythms_, extractor.warnings_) == (2, [])
    assert extractor.source_labels_ == ["maternal", "foetal"]


@pytest.mark.parametrize(
    "extractor",
    [CyclicExtractor(n_sources=[1, 1]), PeriodicBSE(n_sources=2, refine=False, tol=0.01)],
    ids=["cyclic", "published"],
)
@pytest.mark.parametrize("size", [0.15, 6])
def test_the_other_extractors_find_both_hearts_and_put_the_stronger_first(extractor, size):
    truth = abdomen(1, size=size, n_leads=2)
    found = extractor.set_params(sfreq=SFREQ).fit(truth.leads).source_beats_
    assert extractor.source_labels_ == ["maternal", "foetal"][:: 1 if size < 1 else -1]
    mother, foetus = found if size < 1 else found[::-1]
    assert f1(mother.times, truth.maternal_beats, 0.05, delay=0) > 0.9
    assert f1(foetus.times, truth.foetal_beats, 0.05, delay=0) > 0.9


def test_many_leads_reveal_a_foetus_that_the_residual_hides():
    truth = abdomen(565, n_leads=16, size=0.02, noise=0.0005)
    assert_both_found(fit(truth.leads), truth)


def test_hearts_that_are_alike_get_a_warning_about_their_order():
    first = abdomen(0, rates=(70, 130), size=0)
    second = abdomen(2, rates=(79, 130), size=0, dirt=0)
    with pytest.warns(RuntimeWarning, match="cannot be told apart"):
        assert fit(first.leads + second.leads).source_labels_ == ["unknown", "unknown"]


def test_a_fast_mother_with_a_brief_complex_is_known_by_her_size():
    mother = abdomen(0, rates=(70, 135), size=0, noise=0.002, dirt=0)
    brief = abdomen(0, rates=(70, 135), size=1).foetus
    foetus = abdomen(2, rates=(70, 160), size=0.1)
    extractor = fit(mother.leads - mother.mother + brief + foetus.foetus)
    assert extractor.source_labels_ == ["maternal", "foetal"]
    assert f1(extractor.source_beats_[1].times, foetus.foetal_beats, 0.05, delay=0) > 0.95


def with_waves(truth, centres, width, size):
    """The leads, with a wave of some seconds' width at each of some times."""
    lags = (np.arange(truth.leads.shape[1])[:, None] / SFREQ - centres) / width
    wave = np.sum((1 - lags**2) * np.exp(-(lags**2) / 2), axis=1)
    return truth.leads + size * np.outer([1, -0.5, 0.3, 0.8], wave)


@pytest.mark.parametrize("size", [0.12, 0], ids=["foetus", "no foetus"])
@pytest.mark.parametrize("decoy", ["remains of the mother", "slow artifact"])
def test_a_rhythm_that_is_no_heart_is_not_taken_for_one(decoy, size, rng):
    truth = abdomen(1, duration=20, size=size, dirt=0)
    if decoy == "slow artifact":
        x = with_waves(truth, np.cumsum(rng.uniform(0.85, 1.3, 22)), 0.03, 0.5)
    else:
        delays = rng.uniform(0.1, 0.18, len(truth.maternal_beats))
        x = with_waves(truth, truth.maternal_beats + delays, 0.01, 0.3)
    if size:
        extractor = fit(x)
        assert_both_found(extractor, truth)
        assert extractor.source_labels_ == ["maternal", "foetal"]
    else:
        with pytest.warns(RuntimeWarning, match="Only 1 of the 2 rhythms"):
            assert fit(x).source_labels_ == ["unknown", "unknown"]


def test_a_faint_foetus_is_found_by_its_spikes():
    truth = abdomen(0, duration=20, size=0.045, dirt=0)
    residual = DecimatedData.load(Recording.from_array(truth.leads - truth.mother, SFREQ), 250)
    is_missing = np.zeros(residual.data.shape, bool)
    times = residual.timeline.to_times(spike_trains(residual, is_missing)[0].samples)[0]
    assert f1(times, truth.foetal_beats, 0.05, delay=0) > 0.9
    noise = truth.leads - truth.mother - truth.foetus
    assert (
        spike_trains(DecimatedData.load(Recording.from_array(noise, SFREQ), 250), is_missing) == []
    )


def as_leads(x):
    return mne.io.RawArray(x.copy(), mne.create_info(len(x), SFREQ, "ecg"), 700)


@pytest.mark.parametrize(("leads", "is_marked"), [([1], True), ([1], False), ([0, 1, 2], True)])
def test_many_short_gaps_lose_no_heart(leads, is_marked):
    truth = abdomen(1, n_leads=3, dirt=0)
    raw = as_leads(truth.leads)
    for start in range(100, raw.n_times - 3, 230):
        raw[leads, start : start + 3] = np.nan
        if is_marked:
            onset = raw.first_time + start / SFREQ
            raw.annotations.append(onset, 3 / SFREQ, "BAD_NAN", [list(map(str, leads))])
    extractor = fit(raw)
    assert_both_found(extractor, truth)
    is_missing = np.isnan(raw.get_data())
    assert np.array_equal(np.isnan(extractor.transform(raw).get_data()[1]), is_missing.all(0))
    assert np.array_equal(np.isnan(extractor.remove(raw, 0).get_data()), is_missing)


def test_the_other_leads_show_the_beats_in_a_long_gap():
    truth = abdomen(1, duration=20, dirt=0)
    raw = as_leads(truth.leads)
    raw[2, 8 * SFREQ : 12 * SFREQ] = np.nan
    extractor = fit(raw)
    assert_both_found(extractor, truth)
    with pytest.warns(RuntimeWarning, match="gaps of over 0.1 s in 2"):
        assert np.isfinite(extractor.transform(raw).get_data()).all()


def test_a_long_gap_in_one_sensor_does_not_spoil_the_filter():
    sounds = chest(n_sensors=2, duration=12)
    raw = as_raw(sounds.data)
    raw.annotations.append(7, 5, "BAD_lifted", [["1"]])
    filters = PeriodicBSE(beats=sounds.beats).fit(raw).filters_
    assert metrics.sir(filters, sounds.mixing, source=0)[0] > 30


def test_a_foetus_that_fades_gets_a_warning():
    truth = abdomen(0, duration=20, dirt=0)
    truth.leads[:, 12 * SFREQ :] -= truth.foetus[:, 12 * SFREQ :]
    with pytest.warns(RuntimeWarning, match="source 1 is faint"):
        fit(truth.leads)


@pytest.mark.parametrize(("refine", "noise"), [(True, 0.002), (True, 0.05), (False, 0.02)])
def test_one_heart_is_reported_once(refine, noise):
    truth = abdomen(4, size=0, noise=noise)
    with pytest.warns(RuntimeWarning, match="Only 1 of the 2 rhythms") as caught:
        extractor = fit(truth.leads, refine=refine)
    assert extractor.warnings_ == [str(warning.message) for warning in caught]
    assert (extractor.n_rhythms_, len(extractor.source_beats_[1])) == (1, 0)
    assert np.isnan(extractor.periods_[1])
    assert extractor.transform(truth.leads).shape == (2, 10 * SFREQ)


def test_the_cyclic_extractor_warns_of_a_missing_heart():
    extractor = CyclicExtractor(n_sources=[2, 1], sfreq=SFREQ)
    with pytest.warns(RuntimeWarning, match="Fewer than 2 distinct rhythms") as caught:
        extractor.fit(abdomen(4, size=0, dirt=0).leads)
    assert extractor.warnings_ == [str(warning.message) for warning in caught]
    assert extractor.source_labels_ == ["unknown"] * 3


def test_a_mother_that_cannot_be_subtracted_gets_a_warning():
    truth = abdomen(0, n_leads=2, size=0, dirt=0)
    with pytest.warns(RuntimeWarning, match="Source 1 holds much of another"):
        fit(truth.leads, beats=[truth.maternal_beats, truth.foetal_beats])


@given(st.integers(0, 999), st.floats(0, 0.4))
def test_other_waves_halves_and_doubles_are_the_same_heart(seed, delay):
    rng = np.random.default_rng(seed)
    beats = np.cumsum(rng.normal(0.8, 0.02, 14))
    later = beats + delay + rng.normal(0, 0.003, 14)
    for other in (later, later[::2], np.union1d(beats, later)):
        assert are_one_heart(beats, other)
    assert not are_one_heart(beats, delay + 0.385 * np.arange(28))


@pytest.mark.parametrize("start", [0, 10], ids=["fitted data", "new data"])
def test_transform_and_remove_leave_no_mother(start):
    truth, extractor = three_leads()
    span = slice(start * SFREQ, (start + 10) * SFREQ)
    x, foetus = truth.leads[:, span], truth.foetus[:, span]
    assert extractor.subtracts_waveforms_
    assert foetal_correlation(extractor, extractor.transform(x)[1], foetus) > 0.9
    assert snr(band(extractor.remove(x, 0), SFREQ, 5, 40), band(foetus, SFREQ, 5, 40)) > 5
    assert snr(band(x, SFREQ, 5, 40), band(foetus, SFREQ, 5, 40)) < -10


def test_sources_have_unit_variance_and_survive_saving(tmp_path):
    truth, extractor = three_leads()
    x = truth.leads[:, : 10 * SFREQ]
    sources = extractor.transform(x)
    assert sources.std(1) == pytest.approx(1, abs=0.01)
    extractor.save(tmp_path / "x.cyclo")
    assert_close(read_estimator(tmp_path / "x.cyclo").transform(x), sources, 0)
    assert_close(fit(1e-6 * x).transform(1e-6 * x), sources, 1e-3)


def test_transform_says_what_it_cannot_do():
    truth, extractor = three_leads()
    with pytest.warns(RuntimeWarning, match="source 1 was not found"):
        extractor.transform(truth.leads - truth.foetus)
    with pytest.raises(ValueError, match="Subtracting the waveform"):
        extractor.transform(truth.leads[:, :SFREQ])


def test_given_beats_serve_as_well_and_the_published_method_subtracts_nothing():
    truth, _ = three_leads()
    beats = [truth.maternal_beats, truth.foetal_beats]
    extractor = fit(truth.leads, beats=beats)
    assert foetal_correlation(extractor, extractor.transform(truth.leads)[1], truth.foetus) > 0.9
    published = fit(truth.leads, beats=beats, refine=False, tol=0.01)
    centred = truth.leads - published.mean_[:, None]
    assert_close(published.transform(truth.leads), published.filters_ @ centred)


def test_a_chest_lead_bad_spans_epochs_and_another_sampling_rate():
    truth, _ = three_leads()
    info = mne.create_info(4, SFREQ, ["misc", "misc", "misc", "ecg"])
    raw = mne.io.RawArray(np.vstack([truth.leads, truth.mother[0]]), info, 700)
    spoiled = with_bad_span(raw, 8, 0.4)
    spoiled[:, 8 * SFREQ + 1 : 8 * SFREQ + 199] = np.nan
    extractor = fit(spoiled, sfreq=None)
    assert extractor.source_beats_[0].source == "ecg"
    assert_both_found(extractor, truth)
    assert np.isnan(extractor.transform(spoiled).get_data()[1]).sum() == 198
    in_epochs = extractor.transform(epochs_of(raw, 2.0)).get_data()[:, 1].ravel()
    assert foetal_correlation(extractor, in_epochs, truth.foetus) > 0.85
    slower = extractor.transform(raw.copy().resample(300)).get_data()[1]
    foetus = mne.filter.resample(truth.foetus, 3, 5)
    assert foetal_correlation(extractor, slower, foetus, 300) > 0.9


def test_a_pitch_is_not_silently_taken_for_the_period():
    sounds = chest(n_sensors=2, snr=10)
    with pytest.warns(RuntimeWarning, match="is the pitch of a sound"):
        extractor = PeriodicBSE(period="auto", sfreq=sounds.sfreq).fit(sounds.data)
    assert extractor.periods_[0] < 0.1
