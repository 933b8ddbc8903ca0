from itertools import pairwise

import numpy as np
import pytest
from helpers import as_raw, assert_close, chest, snr, with_bad_span
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from mne_cyclo import ALE, read_estimator

N_TAPS = 8
DELAY = 3
STEP = 0.01
SHORT_FILTER = {
    "length": N_TAPS / 1000,
    "delay": DELAY / 1000,
    "step": STEP,
    "start": "zero",
    "sfreq": 1000,
}


def textbook_prediction(x, normalized):
    """Equations 2 and 4 of Tsalaile and Sanei (2007), or their normalised form on centred data."""
    if normalized:
        x = x - x.mean()
    padded = np.r_[np.zeros(N_TAPS + DELAY), x]
    weights = np.zeros(N_TAPS)
    prediction = np.zeros(len(x))
    for k in range(len(x)):
        past = padded[k + 1 : k + 1 + N_TAPS][::-1]
        prediction[k] = weights @ past
        step = STEP / (past @ past + N_TAPS * x.var()) if normalized else STEP
        weights += step * (x[k] - prediction[k]) * past
    return prediction


@pytest.mark.parametrize(
    ("options", "normalized"),
    [
        ({}, True),
        ({"method": "nlms"}, True),
        ({"method": "lms"}, False),
    ],
    ids=str,
)
def test_method_selects_the_textbook_recursion(options, normalized, rng):
    x = rng.normal(size=300) + np.sin(np.arange(300))
    ale = ALE(**SHORT_FILTER, **options)
    assert_close(ale.fit_transform(x), textbook_prediction(x, normalized), 1e-12)


@pytest.mark.parametrize(
    ("options", "part", "is_array"),
    [
        ({}, "enhanced", False),
        ({"output": "same"}, "enhanced", False),
        ({"output": "array"}, "enhanced", True),
        ({"part": "enhanced"}, "enhanced", False),
        ({"part": "residual"}, "residual", False),
        ({"part": "residual", "output": "array"}, "residual", True),
    ],
    ids=str,
)
def test_part_and_output_select_the_result(options, part, is_array, rng):
    x = rng.normal(size=300)
    prediction = textbook_prediction(x, normalized=True)
    wanted = prediction if part == "enhanced" else x - prediction
    ale = clone(ALE(**SHORT_FILTER, **options))
    out = ale.fit_transform(as_raw(x, 1000))
    assert isinstance(out, np.ndarray) == is_array
    assert_close(out, wanted[None], 1e-12)
    assert_close(ale.stream()(x), wanted, 1e-12)
    assert ale.get_params() == ALE(**SHORT_FILTER).get_params() | options


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "rls"}, "method must be"),
        ({"output": "residual"}, "output must be"),
        ({"part": "array"}, "part must be"),
    ],
    ids=str,
)
def test_unknown_options_raise_in_fit(options, message):
    ale = ALE(sfreq=4000, **options)
    with pytest.raises(ValueError, match=message):
        ale.fit(chest().data)


def test_a_grid_search_finds_the_method_and_the_part(rng):
    x = rng.normal(size=(1, 300))
    wanted = x - textbook_prediction(x[0], normalized=False)
    search = GridSearchCV(
        ALE(**SHORT_FILTER),
        {"method": ["nlms", "lms"], "part": ["enhanced", "residual"]},
        scoring=lambda ale, X: snr(ale.transform(X), wanted),
        cv=[([0], [0])],
        error_score="raise",
    )
    assert search.fit(x).best_params_ == {"method": "lms", "part": "residual"}
    assert search.best_score_ > 200


def test_the_part_can_be_changed_without_a_new_fit(rng):
    x = rng.normal(size=300)
    ale = ALE(**SHORT_FILTER).fit(x)
    assert_close(ale.transform(x) + ale.set_params(part="residual").transform(x), x, 1e-12)
    with pytest.raises(ValueError, match="part must be"):
        ale.set_params(part="noise").stream()


def test_the_method_and_the_part_are_saved(tmp_path, rng):
    x = rng.normal(size=300)
    ALE(**SHORT_FILTER, method="lms", part="residual").fit(x).save(tmp_path / "ale.cyclo")
    residual = read_estimator(tmp_path / "ale.cyclo").transform(x)
    assert_close(residual, x - textbook_prediction(x, normalized=False), 1e-12)


def test_white_noise_is_removed_from_heart_sounds():
    truth = chest(noise="white", snr=-5)
    ale = ALE(sfreq=4000).fit(truth.data[0])
    assert ale.delay_ == 1 / 4000
    assert snr(ale.transform(truth.data[0]), truth.sources[0]) > 3


def test_the_delay_matches_the_correlation_time_of_the_noise(rng):
    x = lfilter(np.ones(20), 1, rng.normal(size=32000))
    assert 15 <= ALE(sfreq=4000).fit(x).delay_ * 4000 <= 21


@given(st.lists(st.integers(0, 3000), max_size=6), st.sampled_from(["nlms", "lms"]))
def test_blocks_give_exactly_what_one_call_gives(cuts, method):
    x = chest(n_sensors=2).data[:, :3000] + 0.1
    ale = ALE(method=method, delay=0.004, part="residual", sfreq=4000).fit(x)
    stream = ale.stream()
    blocks = [stream(x[:, a:b]) for a, b in pairwise([0, *sorted(cuts), 3000])]
    assert np.array_equal(np.hstack(blocks), ale.transform(x))


def test_the_parts_sum_to_the_input_and_bad_spans_stay_out():
    raw = with_bad_span(as_raw(chest().data), 2, 1)
    raw[0, 8100:11900] = 1e6
    enhanced, residual = (
        ALE(part=part).fit_transform(raw).get_data() for part in ("enhanced", "residual")
    )
    assert_close(enhanced + residual, raw, 1e-15)
    assert np.abs(enhanced).max() < 20
    assert not enhanced[0, 8000:12000].any()


def test_divergence_is_reported():
    with pytest.raises(ValueError, match=r"diverged at .* a step below"):
        ALE(method="lms", sfreq=4000).fit_transform(3000 * chest().data[0])


def test_silence_gives_zeros_and_short_audio_raises():
    assert not ALE(sfreq=4000).fit_transform(np.zeros(4000)).any()
    with pytest.raises(ValueError, match="too short"):
        ALE(sfreq=4000).fit(chest().data[0, :100])
