import numpy as np
import pytest
from helpers import assert_close, f1
from scipy.signal import lfilter

from mne_cyclo.pcg import ssa, ssa_threshold
from mne_cyclo.simulation import simulate_chest_sounds

TIMES = np.arange(24000) / 4000


def bursts(centres, heights, freq=80):
    """Return the analytic signal of brief tones."""
    lags = TIMES[:, None] - centres
    return np.sum(heights * np.exp(-0.5 * (lags / 0.015) ** 2 + 2j * np.pi * freq * lags), axis=1)


def test_a_leading_heart_is_reconstructed_from_the_first_six_eigentriples():
    heart, lung = simulate_chest_sounds(duration=6, random_state=0).sources
    x = heart + 0.3 * lung
    filtered = ssa_threshold.highpass(x, 4000)
    first_six = ssa.decompose([filtered], 200, 4000).vectors[:6]
    wanted = ssa.analytic_reconstruction(filtered, first_six)
    assert_close(ssa_threshold.reconstruct(x, 4000, 0.05, 6).real, wanted.real, 1e-3)


@pytest.mark.parametrize("gains", [(0.1, 0.7), (0.7, 1.6)], ids=["low flow", "medium flow"])
def test_the_published_experiment(gains, rng):
    scores = []
    for _ in range(8):
        chest = simulate_chest_sounds(duration=6, heart_rate=rng.uniform(55, 100), random_state=rng)
        heart, lung = (lfilter(rng.normal(size=4), 1, source) for source in chest.sources)
        x = heart / heart.std() + rng.uniform(*gains) * lung / lung.std()
        analytic = ssa_threshold.reconstruct(x, 4000, 0.05, 6)
        found = ssa_threshold.threshold_reconstruction(analytic, 4000)
        scores.append(f1(found.times, chest.segments.mean(1), 0.06, delay=0))
    assert np.mean(scores) > (0.95 if gains[1] < 1 else 0.85)


def test_a_low_pitched_s1_passes_the_high_pass():
    s1 = np.arange(0.3, 5.5, 0.8)
    x = (bursts(s1, 1, freq=38) + bursts(s1 + 0.3, 0.7, freq=90)).real
    analytic = ssa_threshold.reconstruct(x, 4000, 0.05, 6)
    found = ssa_threshold.threshold_reconstruction(analytic, 4000)
    assert found.times[found.is_first] == pytest.approx(s1, abs=0.005)


def test_the_threshold_is_the_mean_plus_one_sd_of_the_waveform():
    analytic = bursts(np.arange(0.3, 5.8, 0.4), 1)
    segments = ssa_threshold.threshold_reconstruction(analytic, 4000).segments
    at_edges = np.abs(analytic)[np.rint(segments * 4000).astype(int)]
    assert at_edges == pytest.approx(analytic.real.mean() + analytic.real.std(), rel=0.05)


@pytest.mark.parametrize(
    ("delay", "height", "n_sounds"),
    [(0.3, 0.6, 5), (0.1, 0.6, 4), (0.3, 0.25, 4)],
    ids=["another sound", "too close", "too faint"],
)
def test_a_faint_or_crowded_segment_is_no_sound(delay, height, n_sounds):
    envelope = np.abs(bursts(np.array([1, 2, 3, 4, 2 + delay]), [1, 1, 1, 1, height]))
    assert len(ssa_threshold.above_threshold(envelope, 0.2, 4000)) == n_sounds
    assert ssa_threshold.above_threshold(envelope, 2, 4000).shape == (0, 2)
