"""The extractors against known mixtures, and the conventions that they share."""

import pickle

import mne
import numpy as np
import pytest
from helpers import assert_close, band, epochs_of, simulated, with_bad_span
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

from mne_cyclo import CyclicExtractor, PeriodicBSE, PeriodicSOBI, metrics
from mne_cyclo.separation.warping import split_into_trains, warp_cycles
from mne_cyclo.simulation import simulate_chest_sounds

SFREQ = 250
TIMES = np.arange(30 * SFREQ) / SFREQ


def mix(*sources, n_noises=2, seed=0):
    """Return a random mixture of the sources and white noises, and its mixing matrix."""
    rng = np.random.default_rng(seed)
    sources = np.vstack([*sources, rng.normal(size=(n_noises, len(sources[0])))])
    mixing = rng.normal(size=(len(sources), len(sources)))
    offsets = rng.normal(size=(len(sources), 1))
    return mixing @ (sources / sources.std(1, keepdims=True)) + offsets, mixing


def ecg_and_beats(rate=70, **options):
    sim = simulated(duration=30, ecg=True, heart_rate=rate, random_state=rate, **options)
    # All simulated people breathe in step, so their baselines would be correlated.
    return band(sim.raw.get_data("ecg")[0], SFREQ, 1, 100), sim.beats.times


def pulses(period):
    return np.exp(6 * np.cos(2 * np.pi * TIMES / period))


def fit_and_score(estimator, x, mixing, source=0, row=0):
    return metrics.sir(estimator.fit(x).filters_, mixing, source=source)[row]


@pytest.fixture(params=["bse", "sobi", "cyclic"])
def extractor(request):
    return {
        "bse": PeriodicBSE(period=0.813, sfreq=SFREQ),
        "sobi": PeriodicSOBI(periods=0.813, sfreq=SFREQ),
        "cyclic": CyclicExtractor(cycle_freqs=1 / 0.813, n_harmonics=3, sfreq=SFREQ),
    }[request.param]


def as_raw(x, kind="eeg"):
    raw = mne.io.RawArray(x, mne.create_info([f"L{i}" for i in range(len(x))], SFREQ, kind), 500)
    return raw.set_meas_date(1e9).set_annotations(mne.Annotations([3], [0], ["cough"]))


def test_sources_and_sensors_add_up(extractor):
    x, mixing = mix(pulses(0.813))
    assert fit_and_score(extractor, x, mixing) > 22
    sources = extractor.transform(x)
    mean = x.mean(1, keepdims=True)
    assert_close(sources, extractor.filters_ @ (x - mean))
    assert_close(np.cov(sources, ddof=0).reshape(len(sources), -1), np.eye(len(sources)))
    assert_close(extractor.inverse_transform(sources) - mean + extractor.remove(x), x)
    assert abs(np.corrcoef(extractor.remove(x, 0)[0], pulses(0.813))[0, 1]) < 0.1
    assert_close(pickle.loads(pickle.dumps(extractor)).transform(x), sources, 0)
    assert_close(clone(extractor).fit_transform(1e-9 * x), sources)


@pytest.mark.parametrize("kind", ["eeg", "ecg", "misc"])
def test_a_raw_gives_a_raw(extractor, kind):
    raw = as_raw(mix(pulses(0.813))[0], kind)
    sources = extractor.fit_transform(raw)
    assert set(sources.get_channel_types()) == {"misc"}
    assert (sources.first_samp, sources.annotations) == (500, raw.annotations)
    assert_close(sources, clone(extractor).fit_transform(raw.get_data()))
    back = extractor.inverse_transform(sources)
    assert (back.ch_names, back.get_channel_types()) == (raw.ch_names, [kind] * 3)
    assert_close(extractor.transform(back), sources)


def test_epochs_give_epochs(extractor):
    x, mixing = mix(pulses(0.813))
    epochs = epochs_of(as_raw(x), 5.0)
    sources = extractor.fit_transform(epochs)
    assert metrics.sir(extractor.filters_, mixing, source=0)[0] > 20
    assert np.array_equal(sources.events, epochs.events)
    assert sources.get_data().shape == (6, len(extractor.filters_), 1250)
    assert_close(extractor.transform([epochs[i] for i in range(6)]), sources)
    assert extractor.inverse_transform(sources).ch_names == epochs.ch_names


def test_bad_spans_and_channels_are_excluded(extractor):
    x, mixing = mix(pulses(0.813))
    x[:, 2500:3000] = np.nan
    raw = with_bad_span(as_raw(np.vstack([x, np.full(len(TIMES), np.nan)])), 10, 2)
    raw.info["bads"] = ["L3"]
    assert fit_and_score(extractor, raw, mixing) > 22
    assert np.isnan(extractor.transform(raw).get_data()[0]).sum() == 500


def test_a_rank_below_the_channel_count(extractor):
    x, mixing = mix(pulses(0.813))
    spread = np.vstack([np.random.default_rng(0).normal(size=(5, 3)), np.zeros(3)])
    assert fit_and_score(extractor, spread @ x, spread @ mixing) > 22


@pytest.mark.parametrize("x", [pulses(0.813), np.tile(pulses(0.813), (2, 1)), np.zeros((3, 999))])
def test_one_channel_is_too_few(extractor, x):
    with pytest.raises(ValueError, match="at least 2 channels"):
        extractor.fit(x)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (PeriodicBSE(period=200), "too long.*seconds, not samples"),
        (PeriodicSOBI(periods=[1, 40]), "too long"),
        (CyclicExtractor(cycle_freqs=0.01), "too long"),
        (CyclicExtractor(cycle_freqs=200), "under 2 samples"),
        (PeriodicBSE(period=-1), "positive"),
        (PeriodicBSE(period=[1, 2]), "n_sources=2"),
        (PeriodicBSE(period=1, beats=[1, 2, 3]), "not both"),
        (PeriodicBSE(period=1, n_sources=4), "rank is 3"),
        (PeriodicBSE(beats=[1.0, 2.0]), "too few beats"),
        (PeriodicBSE(beats=[]), "too few beats"),
        (CyclicExtractor(beats=[1.0, 2.0]), "too few beats"),
        (PeriodicBSE(beats=np.arange(200, 7000, 200)), "samples or milliseconds"),
        (PeriodicBSE(), "No heartbeat"),
        (CyclicExtractor(), "No heartbeat"),
        (PeriodicBSE(period="auto"), "No period"),
        (PeriodicSOBI(), "No period"),
    ],
    ids=str,
)
def test_errors_name_the_cause(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.set_params(sfreq=SFREQ).fit(np.random.default_rng(0).normal(size=(3, len(TIMES))))


def test_a_varying_period_and_refinement_each_raise_the_sir():
    ecg, beats = ecg_and_beats(variability=0.1)
    scores = []
    for seed in range(7):
        x, mixing = mix(ecg, seed=seed)
        variants = (
            {"period": np.diff(beats).mean(), "refine": False},
            {"beats": beats, "refine": False},
            {"beats": beats},
        )
        scores.append(
            [fit_and_score(PeriodicBSE(sfreq=SFREQ, **options), x, mixing) for options in variants]
        )
    fixed, varying, refined = np.median(scores, axis=0)
    assert fixed + 3 < varying < refined - 10


def test_the_published_iteration_settles_in_a_few_steps():
    ecg, beats = ecg_and_beats()
    x = mix(ecg)[0]
    extractor = PeriodicBSE(beats=beats, sfreq=SFREQ, refine=False)
    (costs,) = extractor.fit(x).costs_
    assert np.all(np.diff(costs) < 1e-12)
    assert costs[:5][-1] == pytest.approx(costs[-1], rel=1e-3)
    # A tolerance of 0 runs all iterations, so this is the cost at the true minimum.
    with pytest.warns(RuntimeWarning, match="did not converge"):
        (all_costs,) = extractor.set_params(tol=0, max_iter=200).fit(x).costs_
    assert costs[:5][-1] == pytest.approx(all_costs[-1], rel=1e-3)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        extractor.set_params(tol=1e-5, max_iter=1).fit(x)


def test_unsorted_beats_and_found_beats_do_as_well():
    ecg, beats = ecg_and_beats()
    x, mixing = mix(ecg)
    given = PeriodicBSE(beats=beats, sfreq=SFREQ).fit(x)
    shuffled = PeriodicBSE(sfreq=SFREQ).fit(
        x, beats=list(np.random.default_rng(0).permutation(beats))
    )
    assert np.array_equal(shuffled.filters_, given.filters_)
    assert fit_and_score(PeriodicBSE(sfreq=SFREQ), x, mixing) > 45


def test_refinement_does_not_converge_to_a_sinusoid():
    ecg, beats = ecg_and_beats()
    x, mixing = mix(ecg, np.sin(2 * np.pi * 0.37 * TIMES), np.sin(2 * np.pi * 50 * TIMES))
    assert fit_and_score(PeriodicBSE(beats=beats, sfreq=SFREQ), x, mixing) > 25


@pytest.mark.parametrize("given", [True, False])
def test_two_hearts(given):
    one, first = ecg_and_beats(70)
    two, second = ecg_and_beats(131)
    mixing = mix(one, two)[1]
    mixing[:, 1] /= 10
    x = mixing @ np.vstack(
        [one / one.std(), two / two.std(), np.random.default_rng(1).normal(size=(2, len(TIMES)))]
    )
    extractor = PeriodicBSE(n_sources=2, beats=[first, second] if given else "auto", sfreq=SFREQ)
    assert min(fit_and_score(extractor, x, mixing, index, index) for index in (0, 1)) > 18
    assert 60 / extractor.periods_ == pytest.approx([70, 131], rel=0.06)


@pytest.mark.parametrize(
    "estimator", [PeriodicBSE(period="auto", n_sources=2), PeriodicSOBI()], ids=str
)
def test_periods_are_found_between_samples(estimator):
    x, mixing = mix(pulses(0.3137), pulses(0.813))
    filters = estimator.set_params(sfreq=SFREQ).fit(x).filters_
    assert np.sort(estimator.periods_) == pytest.approx([0.3137, 0.813], abs=2e-4)
    assert metrics.sir(filters[:2], mixing).min() > 25


def test_periodic_sobi_orders_its_sources_by_the_periods():
    x, mixing = mix(pulses(0.3137), pulses(0.813), pulses(0.5), n_noises=1)
    fitted = PeriodicSOBI(periods=[0.5, 0.3137, 0.813], sfreq=SFREQ).fit(x)
    assert list(np.abs(fitted.filters_ @ mixing).argmax(1)) == [2, 0, 1, 3]
    # The periods are 78.4, 125 and 203.25 samples.
    assert fitted.lags_ * SFREQ == pytest.approx([77, 78, 79, 124, 125, 126, 202, 203, 204])
    assert metrics.mean_rejection_level(fitted.filters_, mixing) < -20


@pytest.mark.parametrize("freqs", [(6.0, 9.5), (6.0, 6.0), (25.0, 25.0)])
def test_noise_sources_are_extracted_by_their_periodic_power(freqs):
    rng = np.random.default_rng(0)
    x, mixing = mix(
        *(rng.normal(size=len(TIMES)) * np.sin(np.pi * f * TIMES + i) for i, f in enumerate(freqs)),
        seed=1,
    )
    distinct = np.unique(freqs)
    fitted = CyclicExtractor(cycle_freqs=distinct, n_sources=2 // len(distinct), sfreq=SFREQ).fit(x)
    assert sorted(np.abs(fitted.filters_ @ mixing).argmax(1)) == [0, 1]
    assert metrics.sir(fitted.filters_, mixing).min() > 18
    assert fitted.scores_ == pytest.approx([0.5, 0.5], abs=0.04)


@pytest.mark.parametrize("estimator", [PeriodicBSE, CyclicExtractor])
@pytest.mark.parametrize("source", ["auto", "sound", "ecg"])
def test_heart_sounds_at_a_varying_rate(estimator, source):
    chest = simulate_chest_sounds(n_sensors=2, variability=0.1, random_state=1)
    raw = mne.io.RawArray(
        np.vstack([chest.data, chest.ecg]), mne.create_info(3, 4000, ["misc", "misc", "ecg"])
    )
    fitted = estimator(beats=source).fit(raw if source == "ecg" else raw.pick("misc"))
    assert metrics.sir(fitted.filters_, chest.mixing, source=0) > 30


@given(st.lists(st.floats(40, 90), min_size=2, max_size=5))
def test_warping_makes_all_cycles_alike(lengths):
    beats = 10 + np.cumsum([0, *lengths])
    turns = np.interp(np.arange(500), beats, np.arange(len(beats)))
    cycles = warp_cycles(np.sin(np.pi * turns)[None] ** 4, beats, 50)[0]
    assert_close(cycles, np.tile(np.sin(np.pi * np.arange(50) / 50) ** 4, (len(lengths), 1)), 0.01)


def test_trains_of_beats_end_at_bad_spans_and_at_missed_beats():
    beats = np.array([10, 20, 30, 50, 60, 70, 80, 90, 100, 130])
    trains = split_into_trains(beats, np.array([[0, 75], [85, 140]]))
    assert [list(train) for train in trains] == [[10, 20, 30], [50, 60, 70], [90, 100]]


@pytest.mark.parametrize("estimator", [PeriodicBSE, CyclicExtractor])
@pytest.mark.filterwarnings("error")
def test_source_beats_keep_the_order_that_was_given(estimator):
    slow_ecg, slow_beats = ecg_and_beats(70)
    fast_ecg, fast_beats = ecg_and_beats(131)
    x = mix(slow_ecg, fast_ecg)[0]
    n_sources = 2 if estimator is PeriodicBSE else [1, 1]
    extractor = estimator(beats=[fast_beats, slow_beats], n_sources=n_sources, sfreq=SFREQ)
    first, second = extractor.fit(x).source_beats_
    assert np.array_equal(first.times, fast_beats)
    assert np.array_equal(second.times, slow_beats)
    fixed = {"period": 0.8} if estimator is PeriodicBSE else {"cycle_freqs": 1.25}
    assert estimator(sfreq=SFREQ, **fixed).fit(x).source_beats_ == []


@pytest.mark.parametrize("seed", range(4))
def test_a_few_loud_bursts_do_not_pass_for_a_source_that_follows_the_beats(seed):
    """Each beat is a burst of fresh noise, as a murmur is, and the other source has three."""
    rng, times = np.random.default_rng(seed), np.arange(6000) / 500
    beats = np.cumsum(rng.uniform(0.7, 0.9, 13))

    def bursts(centres):
        return np.exp(-(((times - centres[:, None]) / 0.03) ** 2)).sum(0)

    envelopes = np.array([0.3 + bursts(beats + 0.2), 0.01 + bursts(rng.uniform(1, 10, 3))])
    mixing = np.array([[1, 0.5], [0.6, -1]])
    x = mixing @ (envelopes * rng.normal(size=envelopes.shape))
    filters = PeriodicBSE(beats=beats, sfreq=500).fit(x).filters_
    assert metrics.sir(filters, mixing, source=0)[0] > 15
