"""A band of steady noise, whose envelope does not say to which source it belongs."""

import pytest
from helpers import manikin_mixture, snr

from mne_cyclo import ConvolutiveBSS, HeartLungSeparator


def test_the_filters_decide_where_a_steady_band_belongs(recordings):
    x, heart = manikin_mixture(recordings, "M_N_RMA", 22)
    bss = ConvolutiveBSS(sfreq=4000).fit(x)
    assert not bss.ambiguous_
    assert max(snr(part, heart) for part in bss.get_images(x)[:, 0]) > 20


def test_a_band_that_fits_either_source_gives_a_warning(recordings):
    x, _ = manikin_mixture(recordings, "M_N_RMA", 29)
    with pytest.warns(RuntimeWarning, match="unmixing is ambiguous"):
        assert ConvolutiveBSS(sfreq=4000).fit(x).ambiguous_
    with pytest.warns(RuntimeWarning) as caught:
        separator = HeartLungSeparator(sfreq=4000).fit(x)
    assert [str(each.message) for each in caught] == separator.warnings_
    assert sum("unmixing is ambiguous" in message for message in separator.warnings_) == 1
