"""What GradientRemover keeps, its settings, and the parts of its model."""

import mne
import numpy as np
import pytest
from gradient.scans_helpers import GOOD, clean, cut_signals, score, unscanned
from helpers import assert_close, band, between, changed, decibels, simulated, with_gradient
from scipy import linalg, signal

from mne_cyclo import GradientRemover, remove_bcg, remove_gradient
from mne_cyclo.gradient import blocks
from mne_cyclo.gradient.background import estimate_background
from mne_cyclo.gradient.regression import regress
from mne_cyclo.gradient.template import shrink_template
from mne_cyclo.gradient.variation import smooth_gains
from mne_cyclo.simulation import add_gradient


def scanned(**options):
    return add_gradient(unscanned().without_gradient, **{"random_state": 1, **options})


def share_kept(raw, low, high, **settings):
    """Return how much of added noise comes through in a band, while the scanner is on."""
    noise = signal.lfilter(
        [1], [1, -0.9], np.random.default_rng(0).normal(size=raw.get_data().shape)
    )
    noise *= 2e-6 / noise.std()
    plus, minus = (
        clean(changed(raw, lambda x, s=s: np.add(x, s * noise, out=x)), **settings)[1]
        for s in (1, -1)
    )
    scanning = between(raw, 6, 40)
    added, passed = (
        band(x, raw.info["sfreq"], low, high)[:, scanning]
        for x in (noise, (plus.get_data() - minus.get_data()) / 2)
    )
    return np.sum(added * passed) / np.sum(added**2)


@pytest.mark.parametrize("first_time", [0, 2.5])
def test_every_volume_and_the_ecg_are_cleaned(first_time):
    sim = simulated(sfreq=1000, n_channels=8, ecg=True)
    without, truth = (raw.copy().crop(first_time) for raw in (sim.raw, sim.truth))
    raw = with_gradient(without)
    out = remove_gradient(raw, "volume")
    error = out.get_data() - without.get_data()
    for onset in raw.annotations.onset[raw.annotations.description == "volume"][[0, 10, -1]]:
        inside = between(raw, onset - first_time, onset - first_time + 1.5)
        errors = error[:, inside].std(1)
        assert np.all(errors < 0.01 * raw.get_data()[:, inside].std(1))
        assert np.mean(errors / without.get_data().std(1)) < 0.3
    assert not error[:, : 4 * 1000].any()
    assert out.annotations == raw.annotations
    assert decibels(truth, remove_bcg(out)) > 5


def test_the_result_does_not_depend_on_the_threads():
    one, three = (clean(scanned(), n_jobs=n_jobs)[1].get_data() for n_jobs in (1, 3))
    assert np.array_equal(one, three)


def test_an_ecg_does_not_spoil_the_eeg():
    without = simulated(sfreq=1000, n_channels=8, ecg=True).raw
    raw = with_gradient(without)
    errors = [
        np.std(band(clean(raw, picks=picks)[1].get_data("eeg") - without.get_data("eeg"), 1000))
        for picks in (None, "eeg")
    ]
    assert errors[0] < 1.2 * errors[1]


@pytest.mark.parametrize(("low", "high"), [(1, 13), (13, 30), (30, 60), (60, 100)])
def test_each_band_is_kept_as_predicted(low, high):
    raw = scanned(clock_error=3e-5, movements=[15, 25])
    assert 1.005 > share_kept(raw, low, high) > clean(raw)[0].kept_ - 0.01 > 0.955


def test_preserve_trades_artifact_for_eeg():
    sim = unscanned(sfreq=500, n_channels=3)
    raw = add_gradient(sim.without_gradient, clock_error=3e-5, random_state=1)
    assert share_kept(raw, 60, 100, preserve=0) < 0.935 < share_kept(raw, 60, 100)
    assert score(clean(raw, preserve=0)[1], sim) > score(clean(raw)[1], sim) + 1


def test_plain_averaging_is_the_mean_of_the_nearest_volumes():
    raw = scanned(n_volumes=15)
    remover, cleaned, _ = clean(raw, method="aas", n_volumes=5)
    start = round(remover.slices_[0] * 2000)
    volumes = raw.get_data()[:, start : start + 15 * 4000].reshape(6, 15, 4000)
    wanted = volumes[:, 7] - volumes[:, 5:10].mean(1)
    difference = cleaned.get_data()[:, start + 7 * 4000 :][:, :4000] - wanted
    assert band(difference[:, 500:-5], 2000, 2, 200).std() < 0.03 * wanted.std()
    assert score(clean(raw)[1], unscanned()) > score(clean(raw, method="aas")[1], unscanned()) + 10


def test_the_mains_stays_although_it_is_the_same_in_every_volume():
    raw = scanned()
    hum = 1e-5 * np.sin(2 * np.pi * 50 * raw.times)
    left = (
        clean(changed(raw, lambda x: np.add(x, hum, out=x)))[1].get_data()
        - clean(raw)[1].get_data()
    )
    assert (left - hum).std() < 0.03 * hum.std()


def test_picks_in_place_and_the_artifact():
    raw = scanned()
    remover = GradientRemover(picks=[0, 3]).fit(raw)
    cleaned, artifact = remover.transform(raw), remover.get_artifact(raw)
    assert np.array_equal(cleaned.get_data([1, 2, 4, 5]), raw.get_data([1, 2, 4, 5]))
    assert not artifact.get_data([1, 2, 4, 5]).any()
    assert_close(cleaned.get_data() + artifact.get_data(), raw, 1e-12)
    assert score(cleaned, unscanned(), picks=[0, 3]) > GOOD - 4
    assert GradientRemover(picks=[0, 3], copy=False).fit_transform(raw) is raw
    assert np.array_equal(raw.get_data(), cleaned.get_data())


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("sequence", ["epi", "multi-echo", "alternating"])
def test_where_blocks_join_nothing_is_left_or_marked(sequence, seed, monkeypatch):
    truth = unscanned(duration=100, sfreq=1000, n_channels=3).without_gradient
    raw = add_gradient(truth, sequence=sequence, random_state=seed)
    monkeypatch.setattr(blocks, "_BLOCK_DURATIONS", (35, 35))
    remover, cleaned, _ = clean(raw)
    assert not len(remover.bad_spans_)
    assert len(remover.movement_) == len(remover.volumes_)
    error = band(cleaned.get_data() - truth.get_data(), 1000, 1, 100)
    assert np.abs(error[:, 10_000:90_000]).max() < 6e-5


@pytest.mark.parametrize("pause", [0.05, 0.0])
def test_blocks_join_without_a_seam_in_memory_in_place_and_from_disk(pause, tmp_path, monkeypatch):
    sim = unscanned(duration=100, n_channels=3)
    raw = add_gradient(sim.without_gradient, clock_error=2e-5, pause=pause, random_state=1)
    raw.save(tmp_path / "scan_raw.fif", fmt="double")
    monkeypatch.setattr(blocks, "_BLOCK_DURATIONS", (35, 35))
    remover, cleaned, said = clean(raw)
    assert said == ""
    assert score(cleaned, sim) > GOOD - 2
    error = cleaned.get_data() - sim.without_gradient.get_data()
    assert np.abs(band(error, 2000, 1, 100)).max() < 6e-5
    assert np.isfinite(remover.movement_[1:]).all()
    on_disk = mne.io.read_raw(tmp_path / "scan_raw.fif")
    assert_close(clean(on_disk)[1], cleaned, 1e-3)
    assert not on_disk.preload
    assert np.array_equal(clean(raw.copy(), copy=False)[1].get_data(), cleaned.get_data())
    assert np.array_equal(clean(raw, n_jobs=1)[1].get_data(), cleaned.get_data())
    in_place = clean(mne.io.read_raw(tmp_path / "scan_raw.fif"), copy=False, n_jobs=4)[1]
    assert_close(in_place, cleaned, 1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"marker": "R128"}, "no marker named 'R128'"),
        ({"volumes": [1]}, "two times or more"),
        ({"volumes": [1000, 2000]}, "Give them in seconds"),
        ({"marker": [1000, 2000]}, "Give them in seconds"),
        ({"method": "obs"}, "method must be one of"),
        ({"preserve": 97}, "preserve must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        remove_gradient(unscanned().without_gradient, **settings)


def test_the_regression_is_least_squares_without_the_outliers(rng):
    design = np.vstack([np.ones(200), rng.normal(size=(3, 200))])
    segments = design.T @ (10 * rng.normal(size=(4, 50))) + rng.normal(size=(200, 50))
    is_fine = np.arange(200) % 25 > 0
    wanted = design.T @ np.linalg.lstsq(design.T[is_fine], segments[is_fine])[0]
    segments[~is_fine] += 300 * rng.normal(size=(8, 50))
    cut = cut_signals(segments[None], design, np.ones(200, bool))
    coefficients = regress(cut, np.array([0])).coefficients[0]
    assert (cut.design.regressors.T @ coefficients - wanted).std() < 0.03


def test_shrinkage_keeps_shared_waveforms_and_drops_noise(rng):
    truth = 5 * rng.normal(size=(16, 30, 3)) @ rng.normal(size=(3, 200))
    template, freedom = shrink_template(truth + rng.normal(size=truth.shape), 2000)
    # A matrix of rank 3 has 3 * (480 + 200) of its 96,000 values free.
    assert np.sum((template - truth) ** 2) == pytest.approx(3 * 680, rel=0.3)
    assert freedom.sum() * 16 == pytest.approx(3 * 680, rel=0.3)
    assert np.mean(shrink_template(rng.normal(size=truth.shape), 2000)[0] ** 2) < 1e-3


def test_the_background_is_the_spectrum_without_the_slice_locked_part():
    autocovariance = 0.8 ** np.arange(100) * (-1) ** np.arange(100)
    needle = np.exp(-0.5 * ((np.arange(100) - 40) / 2) ** 2)
    cov = linalg.toeplitz(autocovariance) + 500 * np.outer(needle, needle)
    background = estimate_background(cov, 1e5, 1000)
    wanted = (1 - 0.64) / np.abs(1 + 0.8 * np.exp(-2j * np.pi * background.freqs / 1000)) ** 2
    np.testing.assert_allclose(background.power[:90], wanted[:90], rtol=0.15)


def test_slow_gains_are_followed_and_noise_is_not(rng):
    truth = 3 * np.sin(np.arange(1000) / 30 + rng.uniform(0, 6, (16, 1)))[..., None]
    smooth, passed = smooth_gains(truth + rng.normal(size=truth.shape), np.array([5.5]))
    assert np.mean((smooth - truth) ** 2) < 0.05
    assert passed.mean() < 0.05


def test_the_real_recording(recordings):
    raw = mne.io.read_raw(recordings / "eeg" / "scanner_gradient_raw.fif")
    remover, cleaned, said = clean(raw, marker=None)
    assert said == ""
    assert (remover.scans_[0]["n_slices"], remover.scans_[0]["n_volumes"]) == (21, 40)
    # The artifact begins 44 ms after each marker.
    np.testing.assert_allclose(remover.volumes_, raw.annotations.onset + 0.04, atol=0.006)
    # Needles where the amplifier clips would show at one moment of the slice.
    power = band(cleaned.get_data(), 2048, 30, 250) ** 2
    by_moment = power[:, (2048 * remover.slices_).astype(int)[:, None] + np.arange(292)].mean(
        (0, 1)
    )
    assert by_moment.max() < 2 * np.median(by_moment)
    assert share_kept(raw.load_data().crop(23), 60, 100) > 0.95


def test_plain_eeg_at_a_low_rate_is_not_taken_for_slices_of_three_samples():
    raw = simulated(duration=24, sfreq=100, n_channels=3, ecg=True).raw
    with pytest.warns(RuntimeWarning, match="No gradient artifact"):
        assert not GradientRemover().fit(raw).artifact_found_


def test_the_ends_of_the_volumes_codes_are_no_events():
    sim = simulated(duration=40, sfreq=1000, n_channels=4, gradient=True)
    raw = sim.raw.copy()
    raw.annotations.append(sim.volumes + 0.01, 0, "Comment/0")
    assert GradientRemover().fit(raw).locked_events_ == {}


def test_a_given_volume_outside_the_scan_is_warned_of():
    sim = simulated(duration=40, sfreq=1000, n_channels=4, gradient=True)
    assert not GradientRemover(volumes=sim.volumes[2:]).fit(sim.raw).warnings_
    with pytest.warns(RuntimeWarning, match="used as they are, but do not fit"):
        GradientRemover(volumes=np.r_[0.5, sim.volumes]).fit(sim.raw)
