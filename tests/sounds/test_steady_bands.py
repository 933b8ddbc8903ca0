"""A band of steady noise, whose envelope does not say to which source it belongs."""

import numpy as np
import pytest
import soundfile
from helpers import band, snr
from scipy.signal import fftconvolve

from mne_cyclo import ConvolutiveBSS, HeartLungSeparator


def mixture(recordings, seed):
    """Return two sensors, and the heart at the first. Most of the heart's power is rumble."""
    names = ("manikin_heart/M_MSM_RUSB.flac", "manikin_lung/M_N_RMA.flac")
    sources = band([soundfile.read(recordings / name)[0][:40000] for name in names], 4000, 40, 1500)
    rng = np.random.default_rng(seed)
    paths = rng.normal(size=(2, 2, 30)) * np.exp(-np.arange(30) / 10)
    images = fftconvolve(sources[:, None], paths, axes=2)[..., :40000]
    images /= images.std((1, 2), keepdims=True)
    return images.sum(0) + 0.004 * rng.normal(size=(2, 40000)), images[0, 0]


def test_the_filters_decide_where_a_steady_band_belongs(recordings):
    x, heart = mixture(recordings, 22)
    bss = ConvolutiveBSS(sfreq=4000).fit(x)
    assert not bss.ambiguous_
    assert max(snr(part, heart) for part in bss.get_images(x)[:, 0]) > 20


def test_a_band_that_fits_either_source_gives_a_warning(recordings):
    x, _ = mixture(recordings, 29)
    with pytest.warns(RuntimeWarning, match="unmixing is ambiguous"):
        assert ConvolutiveBSS(sfreq=4000).fit(x).ambiguous_
    with pytest.warns(RuntimeWarning) as caught:
        separator = HeartLungSeparator(sfreq=4000).fit(x)
    assert [str(each.message) for each in caught] == separator.warnings_
    assert sum("unmixing is ambiguous" in message for message in separator.warnings_) == 1
