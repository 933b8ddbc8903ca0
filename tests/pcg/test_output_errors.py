"""The measure of a separation's error, on spectrograms whose powers are known."""

import numpy as np
import pytest

from mne_cyclo.pcg.output_errors import output_errors, quality_of

#: The bins of 78 Hz and 406 Hz.
LOW, HIGH = 5, 26


def spectrogram(low=0.0, high=0.0):
    """Return powers at two frequencies, over 400 frames."""
    power = np.zeros((400, 65))
    power[:, LOW], power[:, HIGH] = low, high
    return power


def quality(heart, lung, error):
    return quality_of(output_errors(np.sqrt(heart), np.sqrt(lung), error))


def test_a_loud_heart_does_not_hide_the_error_of_the_lung():
    heart, lung = spectrogram(low=1000), spectrogram(high=1)
    assert quality(heart, lung, spectrogram(high=0.8)) == pytest.approx(0.2)
    assert quality(heart, lung, spectrogram(low=0.8)) > 0.99


def test_breathing_excuses_a_faint_heart_and_steady_noise_does_not():
    faint = spectrogram(low=0.001)
    breaths = spectrogram(high=2.0 * (np.arange(400) % 200 < 100))
    assert quality(faint, breaths, faint) > 0.98
    assert quality(faint, spectrogram(high=1), faint) == 0
    assert quality(100 * faint, breaths, 150 * faint) == pytest.approx(0.4, abs=0.01)


def test_a_heart_alone_is_ordinary():
    faint = spectrogram(high=0.001)
    assert quality(spectrogram(low=1, high=1), faint, faint) > 0.98


@pytest.mark.parametrize("seed", range(10))
def test_the_quality_is_from_0_to_1_and_has_no_unit(seed):
    rng = np.random.default_rng(seed)
    powers = rng.exponential(size=(3, rng.integers(1, 50), 65)) * rng.lognormal(0, 2, (3, 1, 1))
    assert 0 <= quality(*powers) <= 1
    assert quality(*1e-12 * powers) == pytest.approx(quality(*powers))
    assert quality(*0 * powers) == 0
