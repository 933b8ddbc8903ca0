import numpy as np
import pytest
from helpers import assert_close, band, chest

from mne_cyclo.simulation import mix_sounds


@pytest.mark.parametrize("n_taps", [1, 30])
def test_the_images_make_the_data_at_the_ratio_asked_for(n_taps):
    made = chest(n_sensors=3, n_taps=n_taps, snr=6)
    mixed = mix_sounds(*made.sources, snr=6, n_sensors=3, n_taps=n_taps, random_state=0)
    assert_close(made.images.sum(0), made.data, 1e-12)
    for images in (made.images, mixed):
        assert images.shape == (2, 3, 32000)
        assert 20 * np.log10(np.divide(*images[:, 0].std(1))) == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(("murmur", "loud", "quiet"), [("systolic", 0, 1), ("diastolic", 1, 0)])
def test_a_murmur_lies_in_its_phase(murmur, loud, quiet):
    made = chest(murmur=murmur)
    x = band(made.sources[0], 4000, 130, 900)
    middles = (made.beats.times[1:-1] + 0.13, made.second_sounds[1:-1] + 0.1)
    power = [x[np.rint(t * 4000).astype(int)[:, None] + np.arange(100)].var() for t in middles]
    assert power[loud] > 30 * power[quiet]


def test_fibrillation_is_irregular():
    intervals = np.diff(chest(rhythm="fibrillation", duration=60).beats.times)
    assert intervals.std() > 0.15 * intervals.mean()
