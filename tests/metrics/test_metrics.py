"""Each measure against a value that is derived analytically, or by another library."""

import numpy as np
import pytest
from helpers import simulated
from scipy import stats
from scipy.signal import lfilter

from mne_cyclo import AAS, metrics
from mne_cyclo.metrics.bootstrap import bootstrap
from mne_cyclo.metrics.picked_eeg import PickedEEG
from mne_cyclo.metrics.suppression import rank_lost
from mne_cyclo.rhythm.beats import Beats

T = np.arange(60 * 200) / 200


def sine(freq):
    return np.sin(2 * np.pi * freq * T)


def test_mixing_index():
    # Leaks of 1/100 and of 1/10000 in power.
    assert metrics.mixing_index([[1, 0.1, 0], [0, -0.02, 2]], np.eye(3)) == pytest.approx(-30)


def test_periodicity_index(rng):
    # A first-order process has the autocorrelation a ** lag.
    x = lfilter([1], [1, -0.98], rng.normal(size=2_000_000))
    expected = 10 * np.log10(np.mean(0.98 ** np.arange(40, 61)))
    assert metrics.periodicity_index(x, 50, 1.0) == pytest.approx(expected, abs=0.2)


def test_inps_ignores_power_away_from_the_harmonics():
    before = sine(2.5) + sine(10)
    after = 0.1 * sine(2.5) + 5 * sine(10)
    assert metrics.inps(after, before, 200, 1.25) == pytest.approx(-20, abs=0.01)


def test_distortion_and_error():
    cleaned = 0.8 * sine(3) + 0.6 * sine(7)  # correlates 0.8 with the truth
    assert metrics.distortion_index(cleaned, sine(3)) == pytest.approx(10 * np.log10(0.2))
    assert metrics.signal_to_error(cleaned, sine(3)) == pytest.approx(-10 * np.log10(0.04 + 0.36))
    assert metrics.signal_to_error(0 * cleaned, sine(3)) == 0


def test_fisher_z():
    assert metrics.fisher_z(0.6, 19) == pytest.approx(0.5 * np.sqrt(16) * np.log(1.6 / 0.4))


def test_correlations_with_a_reference(rng):
    times = np.arange(100) / 200
    reference = rng.normal(size=(19, 100))
    reference[:, 20] *= 9
    evoked = reference + rng.normal(size=(19, 100))
    z = np.mean(np.arctanh(np.corrcoef(evoked, reference).diagonal(19)))
    assert metrics.reference_correlation(evoked, reference) == pytest.approx(
        (np.tanh(z), z * np.sqrt(97))
    )
    r = stats.pearsonr(evoked[:, 20], reference[:, 20]).statistic
    assert metrics.topography_correlation(evoked, reference, times) == pytest.approx(
        (r, 4 * np.arctanh(r))
    )


def test_trials_correlate_by_their_share_of_signal(rng):
    trials = np.sqrt(2) * sine(5)[:2000] + np.sqrt(3) * rng.normal(size=(30, 2, 2000))
    assert metrics.trial_correlation(trials).r == pytest.approx(1 / 4, abs=0.01)


def test_peak_snr():
    times = np.arange(-40, 60) / 200
    evoked = np.full(100, 7.0)
    evoked[times < 0] += (-1.0) ** np.arange(40)
    evoked[times == 0.1] += 6
    evoked[times == 0.2] += 50  # This larger peak is outside the window.
    assert metrics.peak_snr(evoked, times) == pytest.approx(6 / np.sqrt(40 / 39))


def test_rank_is_lost_by_a_projection_and_not_by_subtracting_a_huge_artifact(rng):
    truth = rng.normal(size=(4, len(T)))
    before = PickedEEG(truth + 300 * sine(5), 200)
    assert rank_lost(before, before.with_data(truth), Beats([])) == 0
    assert rank_lost(before, before.with_data(truth - truth.mean(0)), Beats([])) == 1


def test_band_power_kept():
    gains = {
        "delta": (2.5, 1),
        "theta": (6, 0.5),
        "alpha": (10, 0.1),
        "beta": (20, 2),
        "gamma": (60, 1),
    }
    before = sum(sine(freq) for freq, _ in gains.values())
    after = sum(gain * sine(freq) for freq, gain in gains.values())
    assert metrics.band_power_kept(after, before, 200) == pytest.approx(
        {k: g**2 for k, (_, g) in gains.items()}
    )


@pytest.mark.parametrize("gain", [1, 0.5])
def test_the_probe_measures_rescaling_and_finds_no_snr_gain(gain):
    result = metrics.probe(lambda raw: raw.get_data() * gain, simulated().raw)
    assert result.response_kept.value == pytest.approx(gain)
    assert result.snr_gain.value == pytest.approx(0, abs=0.001)
    assert [kept.value for kept in result.bands_kept.values()] == pytest.approx([gain] * 6)


def test_the_probe_measures_filtering_and_zeros():
    raw = simulated().raw
    kept = metrics.probe(lambda raw: raw.filter(None, 14, h_trans_bandwidth=1), raw).bands_kept
    assert kept["theta"].value == pytest.approx(1, abs=0.01)
    assert kept["gamma"].value == pytest.approx(0, abs=0.01)
    assert abs(metrics.probe(lambda raw: 0 * raw.get_data(), raw).response_kept.value) < 0.05


def test_a_perfect_cleaner_gains_the_noise_power_that_the_artifact_added():
    sim = simulated()
    artifact = sim.raw.get_data() - sim.truth.get_data()
    result = metrics.probe(
        lambda x: x - artifact, sim.raw.get_data(), 250, response=sim.response.data
    )
    before, after = (
        r.copy().filter(1, 30, l_trans_bandwidth=0.2).get_data().var() for r in (sim.raw, sim.truth)
    )
    assert result.snr_gain.value == pytest.approx(10 * np.log10(before / after), abs=0.4)


def test_the_probe_finds_that_an_average_of_five_beats_removes_about_a_fifth():
    kept = metrics.probe(AAS(n_beats=5), simulated(duration=120).raw).response_kept
    assert kept.low < kept.value < kept.high
    assert kept.value == pytest.approx(0.8, abs=0.04)


def test_the_bootstrap_interval_of_a_mean_matches_its_standard_error(rng):
    x = rng.normal(size=400)
    value, low, high = bootstrap(lambda counts: counts @ x / 400, 400, 2000, rng)
    assert (value - low, high - value) == pytest.approx([1.96 * stats.sem(x)] * 2, rel=0.1)


@pytest.mark.parametrize("make_seed", [int, np.random.default_rng, np.random.RandomState])
def test_the_probe_is_reproducible_with_any_kind_of_seed(make_seed):
    raw = simulated(duration=30, n_channels=4).raw

    def response_kept(seed):
        result = metrics.probe(lambda raw: raw.filter(None, 8), raw, random_state=make_seed(seed))
        return result.response_kept

    assert response_kept(1) == response_kept(1) != response_kept(2)


def test_bad_input_raises_a_clear_error():
    with pytest.raises(ValueError, match="one shape"):
        metrics.distortion_index(np.ones((2, 9)), np.ones((3, 9)))
    with pytest.raises(ValueError, match=r"baseline.*outside"):
        metrics.peak_snr(np.ones(100), np.arange(100) / 200)
    with pytest.raises(TypeError, match="transformer such as"):
        metrics.probe(AAS, simulated().raw)


def test_sir_and_rejection():
    filters = np.array([[0.02, -2], [1, 0.1]])
    assert metrics.sir(filters, np.eye(2)) == pytest.approx([40, 20])
    assert metrics.sir(filters, np.eye(2), source=0) == pytest.approx([-40, 20])
    assert metrics.mean_rejection_level(filters, np.eye(2)) == pytest.approx(10 * np.log10(0.0101))


def test_si_sdr():
    assert metrics.si_sdr(-5 * sine(3) + 0.5 * sine(7), sine(3)) == pytest.approx(20)
    assert metrics.si_sdr(0 * sine(3), sine(3)) == -300


def test_cyclic_correlation_index():
    # At 6 Hz only the 3 Hz tone has power. Rotated by 45 degrees, it fills all four entries alike.
    separated = np.array([sine(3), sine(7)])
    assert metrics.cyclic_correlation_index(separated, 200, 6) == pytest.approx(0, abs=1e-9)
    assert metrics.cyclic_correlation_index([[1, 1], [1, -1]] @ separated, 200, 6) == pytest.approx(
        0.5
    )
