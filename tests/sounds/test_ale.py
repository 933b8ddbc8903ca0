from itertools import pairwise

import numpy as np
import pytest
from helpers import as_raw, assert_close, chest, snr, with_bad_span
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from mne_cyclo import ALE


def test_lms_is_the_published_recursion(rng):
    x, n_taps, delay, step = rng.normal(size=300) + np.sin(np.arange(300)), 8, 3, 0.01
    weights, wanted, padded = np.zeros(n_taps), [], np.r_[np.zeros(n_taps + delay), x]
    for t in range(len(x)):
        past = padded[t + 1 : t + 1 + n_taps][::-1]
        wanted.append(weights @ past)
        weights += step * (x[t] - wanted[-1]) * past
    ale = ALE(algorithm="lms", length=0.008, delay=0.003, step=step, start="zero", sfreq=1000)
    assert_close(ale.fit_transform(x), np.array(wanted), 1e-12)


def test_white_noise_comes_off_heart_sounds():
    made = chest(noise="white", snr=-5)
    ale = ALE(sfreq=4000).fit(made.data[0])
    assert ale.delay_ == 1 / 4000
    assert snr(ale.transform(made.data[0]), made.sources[0]) > 3


def test_the_delay_outlasts_coloured_noise(rng):
    x = lfilter(np.ones(20), 1, rng.normal(size=32000))
    assert 15 <= ALE(sfreq=4000).fit(x).delay_ * 4000 <= 21


@given(st.lists(st.integers(0, 3000), max_size=6), st.sampled_from(["nlms", "lms"]))
def test_blocks_give_exactly_what_one_call_gives(cuts, algorithm):
    x = chest(n_sensors=2).data[:, :3000] + 0.1
    ale = ALE(algorithm=algorithm, delay=0.004, output="residual", sfreq=4000).fit(x)
    stream = ale.stream()
    blocks = [stream(x[:, a:b]) for a, b in pairwise([0, *sorted(cuts), 3000])]
    assert np.array_equal(np.hstack(blocks), ale.transform(x))


def test_the_parts_sum_to_the_input_and_bad_spans_stay_out():
    raw = with_bad_span(as_raw(chest().data), 2, 1)
    raw[0, 8100:11900] = 1e6
    enhanced, residual = (
        ALE(output=kind).fit_transform(raw).get_data() for kind in ("enhanced", "residual")
    )
    assert_close(enhanced + residual, raw, 1e-15)
    assert np.abs(enhanced).max() < 20
    assert not enhanced[0, 8000:12000].any()


def test_divergence_is_reported():
    with pytest.raises(ValueError, match=r"diverged at .* a step below"):
        ALE(algorithm="lms", sfreq=4000).fit_transform(3000 * chest().data[0])


def test_silence_stays_silent_and_a_moment_is_too_short():
    assert not ALE(sfreq=4000).fit_transform(np.zeros(4000)).any()
    with pytest.raises(ValueError, match="too short"):
        ALE(sfreq=4000).fit(chest().data[0, :100])
