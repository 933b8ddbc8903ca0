"""ConvolutiveBSS and its solvers, against mixtures whose sources are known."""

import numpy as np
import pytest
from helpers import as_raw, assert_close, chest, epochs_of, snr
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter
from sklearn.base import clone

from mne_cyclo import ConvolutiveBSS, read_estimator
from mne_cyclo.separation.convolutive import als, spectral
from mne_cyclo.separation.convolutive.permutations import align_permutations


def fitted(x, **options):
    return ConvolutiveBSS(**{"sfreq": 4000, **options}).fit(x)


def draw_from_als_model(seed, n_channels=4, n_taps=5):
    """Draw segments from the model of Makkiabadi et al. (2012), without using the package."""
    rng = np.random.default_rng(seed)
    mixing = rng.normal(size=(n_channels, 2, n_taps))
    gains = rng.lognormal(0, 0.7, (30, 2))
    sources = np.linalg.qr(rng.normal(size=(30, 59 + n_taps, 2)))[0].mT * gains[:, :, None]
    segments = [
        [sum(map(lambda s, a: np.convolve(s, a, "valid"), pair, row)) for row in mixing]
        for pair in sources
    ]
    return np.array(segments), mixing, sources, rng


def test_als_stays_at_the_truth():
    segments, mixing, sources, _ = draw_from_als_model(0)
    factors = als.solve(segments, mixing, sources, False, 20, 0)
    assert factors.costs.max() < 1e-20
    assert_close(factors.mixing, mixing, 1e-8)
    assert_close(factors.waveforms * factors.gains[:, :, None], sources, 1e-8)


def test_orthogonal_profiles_leave_the_truth():
    segments, mixing, sources, _ = draw_from_als_model(0)
    factors = als.solve(segments, mixing, sources, True, 20, 0)
    assert factors.gains[:, 0] @ factors.gains[:, 1] == pytest.approx(0, abs=1e-9)
    assert factors.costs[-1] > 0.01


def test_als_recovers_its_own_model():
    segments, mixing, sources, rng = draw_from_als_model(0)
    start = mixing + 0.5 * rng.normal(size=mixing.shape)
    factors = als.solve(segments, start, rng.normal(size=sources.shape), False, 1000, 1e-9)
    assert factors.costs[-1] < 1e-4
    for j in range(2):
        assert abs(np.corrcoef(factors.mixing[:, j].ravel(), mixing[:, j].ravel())[0, 1]) > 0.995


@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 8))
def test_no_als_step_raises_the_cost(seed, n_channels, n_taps):
    segments, mixing, sources, rng = draw_from_als_model(seed, n_channels, n_taps)
    start = rng.normal(size=mixing.shape), rng.normal(size=sources.shape)
    factors = als.solve(segments, *start, False, 8, 0)
    assert np.all(np.diff(factors.costs) <= 1e-12)
    assert_close(factors.waveforms @ factors.waveforms.mT, np.tile(np.eye(2), (30, 1, 1)), 1e-9)


@pytest.mark.parametrize(("n_sensors", "n_taps"), [(2, 1), (2, 30), (3, 30), (8, 12)])
def test_images_match_the_truth(n_sensors, n_taps, rng):
    truth = chest(n_sensors=n_sensors, n_taps=n_taps)
    x = truth.data + 0.002 * rng.normal(size=truth.data.shape)
    bss = fitted(x)
    images = bss.get_images(x)
    assert min(map(snr, images[:, 0], truth.images[:, 0])) > 22
    assert_close(images.sum(0), x, 1e-12)
    assert bss.converged_ and len(bss.costs_) == bss.n_iter_
    assert (bss.mixing_.shape[2] == 1) == (n_taps == 1)


def test_more_sensors_separate_better(rng):
    truth = chest(n_sensors=6, n_taps=20)
    x = truth.data + 0.05 * rng.normal(size=truth.data.shape)
    few, many = (snr(fitted(x[:n]).get_images(x[:n])[0, 0], truth.images[0, 0]) for n in (2, 6))
    assert many > few + 3


def test_new_data_and_inverse_transform():
    truth = chest(n_sensors=2, n_taps=20, duration=16)
    bss = fitted(truth.data[:, :40000])
    new = truth.data[:, 40000:]
    assert snr(bss.get_images(new)[0], truth.images[0, :, 40000:]) > 20
    sources = bss.transform(truth.data[:, :40000])
    assert sources.std(1) == pytest.approx(1, rel=0.1)
    back = bss.inverse_transform(sources)
    assert snr(back, truth.data[:, :40000]) > 25
    convolved = sum(np.convolve(sources[j], bss.mixing_[1, j])[:40000] for j in range(2))
    assert_close(back[1], convolved)
    assert snr(bss.inverse_transform(sources * [[1], [0]]), truth.images[0, :, :40000]) > 20


def test_als_from_each_start():
    truth = chest(n_sensors=2, n_taps=12)
    spectral_start = fitted(truth.data, method="als", tol=0.05)
    assert snr(spectral_start.get_images(truth.data)[0, 0], truth.images[0, 0]) > 15
    given_start = fitted(truth.data, method="als", init=fitted(truth.data).mixing_, tol=0.05)
    assert snr(given_start.get_images(truth.data)[0, 0], truth.images[0, 0]) > 15
    with pytest.warns(RuntimeWarning, match="did not converge in 3"):
        one, two, other_seed = (
            fitted(truth.data, method="als", init="random", max_iter=3, random_state=seed)
            for seed in (1, 1, 2)
        )
    assert np.array_equal(one.mixing_, two.mixing_)
    assert not np.allclose(one.mixing_, other_seed.mixing_)
    assert one.mixing_.shape == (2, 2, 30)


PUBLISHED = {"method": "als", "init": "random", "orthogonalize": True, "tol": 0.02}


@pytest.fixture
def als_calls(monkeypatch):
    """Give the arguments and the result of each call of the ALS solver."""
    calls = []
    solve = als.solve

    def record(*args):
        calls.append((args, solve(*args)))
        return calls[-1][1]

    monkeypatch.setattr(als, "solve", record)
    return calls


def test_a_random_start_draws_the_gains(als_calls):
    x = chest(n_sensors=2, n_taps=12).data[:, :9000]
    for seed in (1, 1, 2):
        fitted(x, **PUBLISHED | {"tol": 1}, random_state=seed)
    one, two, other_seed = (args[-1] for args, _ in als_calls)
    assert np.array_equal(one, two)
    assert abs(np.corrcoef(one.ravel(), other_seed.ravel())[0, 1]) < 0.3
    args, factors = als_calls[0]
    assert not np.allclose(als.solve(*args[:-1]).mixing, factors.mixing)


def test_gains_of_either_sign_are_orthogonal_at_the_truth():
    segments, mixing, sources, _ = draw_from_als_model(0)
    gains = np.linalg.norm(sources, axis=2)
    total = 0.0
    for k in np.argsort(-gains.prod(1)):
        if total > 0:
            gains[k, 0] *= -1
            sources[k, 0] *= -1
        total += gains[k].prod()
    assert als.solve(segments, mixing, sources, True, 5, 0, gains).costs[-1] < 1e-3


def test_als_gives_the_sources_of_its_fit(als_calls):
    x = chest(n_sensors=2, n_taps=12).data[:, :12000]
    bss = fitted(x, method="als", tol=0.05)
    factors = als_calls[0][1]
    n_before = bss.mixing_.shape[2] - 1
    stacked = np.hstack((factors.waveforms * factors.gains[:, :, None])[..., n_before:])
    # The fit saw the sensors through a high-pass filter, and left out their first samples.
    sources = bss.transform(lfilter(*butter(2, 8, "high", fs=4000), x)[:, n_before:])
    correlations = np.corrcoef(stacked, sources[:, : stacked.shape[1]])[:2, 2:]
    assert correlations.max(1).min() > 0.99


def test_als_images_with_a_delayed_sensor():
    truth = chest(n_sensors=2, n_taps=12)
    x, heart = (np.array([y[0, 200:16200], y[1, :16000]]) for y in (truth.data, truth.images[0]))
    images = fitted(x, method="als", tol=0.05).get_images(x)
    assert min(map(snr, images[0, :, 200:-200], heart[:, 200:-200])) > 12


def test_the_published_als_explains_the_sensors_and_is_saved_whole(tmp_path):
    x = chest(n_sensors=2, n_taps=12).data[:, :12000]
    bss = fitted(x, **PUBLISHED, random_state=0)
    sources = bss.transform(x)
    assert snr(bss.inverse_transform(sources), x) > 6
    assert_close(bss.get_images(x).sum(0), x, 1e-12)
    bss.save(tmp_path / "bss.cyclo")
    assert np.array_equal(read_estimator(tmp_path / "bss.cyclo").transform(x), sources)


@pytest.mark.parametrize("n_times", [40, 150, 1234])
def test_als_sources_are_orthogonal_in_each_segment(n_times):
    x = chest(n_sensors=2, n_taps=1).data[:, :12000]
    bss = fitted(x, method="als", length=1 / 4000, tol=0.5)
    sources = bss.transform(x[:, :n_times])
    assert sources.shape == (2, n_times)
    for segment in (sources[:, :150], sources[:, -150:]):
        first, second = segment / np.linalg.norm(segment, axis=1, keepdims=True)
        assert first @ second == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("gain", [1e-6, 1e5])
def test_gain_does_not_matter(gain):
    x = chest(n_sensors=2, n_taps=20).data
    y = x * [[1], [gain]]
    assert snr(fitted(y).get_images(y) / [[1], [gain]], fitted(x).get_images(x)) > 60


@pytest.mark.parametrize("lag", [10, 28, 100, -100, 2000])
def test_a_delay_between_sensors(lag):
    truth = chest(n_sensors=2, n_taps=12, duration=12)
    x = np.array([truth.data[0, 4000:44000], truth.data[1, 4000 - lag : 44000 - lag]])
    bss = fitted(x)
    if abs(lag) <= 32:  # up to 8 ms, the delay is part of the taps
        assert not bss.delays_.any()
    else:  # the 12 taps of the mixture can move the peak of the cross-correlation
        assert np.diff(bss.delays_)[0] * 4000 == pytest.approx(lag, abs=12)
    assert snr(bss.get_images(x)[0, 0, 2400:-2400], truth.images[0, 0, 6400:41600]) > 18


def test_drift_does_not_affect_the_filters(rng):
    truth = chest(n_sensors=2, n_taps=12)
    drift = 20 * np.sin(np.arange(32000) / [[2500], [3100]]) + [[100], [-40]]
    assert snr(fitted(truth.data + drift).get_images(truth.data)[0], truth.images[0]) > 18


def test_epochs():
    truth = chest(n_sensors=2, n_taps=12)
    epochs = epochs_of(as_raw(truth.data), 1.0)
    images = ConvolutiveBSS().fit(epochs).get_images(epochs)
    assert images.shape == (2, 8, 2, 4000)
    assert snr(images[0, :, 0].ravel(), truth.images[0, 0]) > 15


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x * [[1], [0]], {}, "channel 1 is silent"),
        (lambda x: x * [[1], [0]] + 0.1, {}, "channel 1 is silent"),
        (lambda x: 0 * x, {}, "All sensors are silent"),
        (lambda x: x[[0, 0]], {}, "channel 1 is the same as 0"),
        (lambda x: x[0], {}, "use HeartLungSeparator"),
        (lambda x: np.tile(x, (5, 1)), {}, "2 to 8 sensors; got 10"),
        (lambda x: x[:, :4000], {}, "too short: it has 1.00 s"),
        (lambda x: x[:, :100], {}, "too short"),
        (lambda x: x, {"length": 30}, "length, in seconds"),
        (lambda x: x, {"method": "ica"}, "method must be one of 'spectral', 'als'"),
        (lambda x: x, {"init": "random"}, "Only method='als'"),
        (lambda x: x, {"method": "als", "init": np.ones((2, 2))}, "init must have the shape"),
    ],
)
def test_errors_name_the_cause(change, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(change(chest(n_sensors=2).data), **options)


def test_filtering_in_blocks_equals_filtering_at_once(monkeypatch):
    x = chest(n_sensors=2, n_taps=20, duration=16).data
    bss = fitted(x)
    whole = bss.get_images(x)
    monkeypatch.setattr("mne_cyclo.separation.convolutive.blocks._BLOCK_DURATION", 3.0)
    assert snr(bss.get_images(x), whole) > 70


def test_a_sensor_that_drops_out_is_named():
    x = chest(n_sensors=2).data.copy()
    x[1, 8000:12000] = 0
    with pytest.warns(RuntimeWarning) as caught:
        fitted(x)
    assert "Channel 1 is silent for 1 s" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, "spectral"),
        ({"method": "spectral"}, "spectral"),
        ({"method": "als"}, "als"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_method_selects_the_solver(options, expected, monkeypatch):
    calls = []
    solve = als.solve
    monkeypatch.setattr(als, "solve", lambda *args: calls.append(args) or solve(*args))
    x = chest(n_sensors=2, n_taps=12).data[:, :12000]
    constructed = ConvolutiveBSS(sfreq=4000, tol=0.5, **options)
    updated = ConvolutiveBSS(sfreq=4000, tol=0.5).set_params(**options)
    for bss in (clone(constructed), updated):
        calls.clear()
        bss.fit(x)
        assert bool(calls) == (expected == "als")
        assert bss.settings_["method"] == expected


@pytest.mark.parametrize("evidence", ["envelopes", "mixing vectors"])
def test_swapped_bands_are_found_from_either_kind_of_evidence(evidence, rng):
    n_freqs = 40
    mixing = np.ones((n_freqs, 2, 2), complex)
    power = np.ones((2, n_freqs, 200))
    if evidence == "envelopes":
        power *= rng.exponential(size=(2, 1, 200))
    else:
        mixing[:, 1, 1] = -1
    swapped = np.isin(np.arange(n_freqs), np.r_[8:15, 30:40])
    mixing[swapped] = mixing[swapped, :, ::-1]
    power[:, swapped] = power[::-1, swapped]
    estimated = align_permutations(mixing, power)[0]
    # The order of the sources over all bins is arbitrary.
    assert np.array_equal(estimated ^ estimated[0], swapped)


def test_a_swap_is_tried_all_over_a_wide_stretch_of_doubtful_bins():
    confidence = np.r_[0, 8, 7, 5, 6, 19, np.linspace(37, 300, 27)]
    assert spectral.doubtful_edges(confidence, np.ones(33)).tolist() == [3, 5]
