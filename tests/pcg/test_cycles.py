"""Names that beats settle, the four states, and the measures of each beat, from known sounds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mne_cyclo.pcg.cycles import beat_measures, state_spans
from mne_cyclo.pcg.heart_sounds import HeartSounds
from mne_cyclo.pcg.naming import named_by_beats, naming_confidence

seeds = st.integers(0, 2**32)
periods = st.floats(0.33, 1.5)


def heart(rng, period, n_beats=24):
    """Return the R peaks, and sounds of 80 ms whose names are only just more likely right."""
    peaks = 1 + np.cumsum(rng.normal(period, 0.04 * period, n_beats))
    times = np.column_stack([peaks + 0.06, peaks + 0.06 + 0.3 * period**0.55]).ravel()
    ones = np.ones(len(times))
    segments = np.column_stack([times - 0.04, times + 0.04])
    return peaks, HeartSounds(segments, np.arange(len(times)) % 2 == 0, ones, times, 0.4 * ones)


@given(seeds, periods, st.booleans(), st.sampled_from([0, 0.06]))
def test_beats_settle_the_names_although_some_are_missing(seed, period, is_swapped, delay):
    rng = np.random.default_rng(seed)
    peaks, sounds = heart(rng, period)
    given_names = sounds.is_first != is_swapped
    heard = HeartSounds(sounds.segments, given_names, *list(vars(sounds).values())[2:])
    named, confidence = named_by_beats(heard, np.delete(peaks, [0, 7]) + delay)
    assert np.array_equal(named.is_first, sounds.is_first)
    assert naming_confidence(heard) == pytest.approx(0.599, abs=0.001)
    assert confidence == pytest.approx((22 + 2 * 0.599) / 24, abs=0.001)


@given(seeds, periods)
def test_the_beats_of_another_heart_settle_nothing(seed, period):
    rng = np.random.default_rng(seed)
    sounds = heart(rng, period, 120)[1]
    assert named_by_beats(sounds, heart(rng, 1.13 * period, 100)[0]) is None


@given(seeds, periods)
def test_the_parts_of_a_cycle_sum_to_it_and_no_gap_counts_as_one(seed, period):
    peaks, sounds = heart(np.random.default_rng(seed), period)
    # The S2 of beat 3 is lost, all of beat 9, and the S2 of beat 15 with the S1 of the next.
    sounds = sounds[~np.isin(np.arange(48), [7, 18, 19, 31, 32])]
    table = beat_measures(sounds.segments, sounds.is_first, 2.0 - sounds.is_first)
    beats = np.setdiff1d(np.arange(24), [9, 16])
    is_whole = ~np.isin(beats, [3, 8, 15, 23])
    np.testing.assert_allclose(table["onset"], peaks[beats] + 0.02)
    assert np.array_equal(np.isfinite(table["heart_rate"]), is_whole)
    assert np.array_equal(np.isnan(table["s2_amplitude"]), np.isin(beats, [3, 15]))
    cycles = np.diff(peaks)[beats[is_whole]]
    np.testing.assert_allclose(table["heart_rate"][is_whole], 60 / cycles)
    parts = sum(table[name] for name in ("s1_duration", "systole", "s2_duration", "diastole"))
    np.testing.assert_allclose(parts[is_whole], cycles)
    np.testing.assert_allclose(table["systole"][is_whole], 0.3 * period**0.55 - 0.08)
    assert (table["s1_amplitude"][0], table["s2_amplitude"][0]) == (1, 2)

    spans, states = state_spans(sounds.segments, sounds.is_first)
    assert states[:5].tolist() == [0, 1, 2, 3, 0]
    assert np.sum(spans[1:, 0] > spans[:-1, 1]) == 3


@pytest.mark.parametrize("n_sounds", range(4))
def test_a_few_sounds_give_a_few_rows(n_sounds, rng):
    sounds = heart(rng, 0.8)[1][np.arange(n_sounds)]
    assert len(state_spans(sounds.segments, sounds.is_first)[1]) == max(0, 2 * n_sounds - 1)
    table = beat_measures(sounds.segments, sounds.is_first, sounds.confidence)
    assert len(table["onset"]) == (n_sounds + 1) // 2


@given(st.lists(st.floats(0, 10), max_size=6, unique=True).map(sorted))
def test_no_cycle_or_state_holds_the_start_of_a_span(span_onsets):
    onsets = (0.8 * np.arange(12)[:, None] + [0, 0.3]).ravel()
    segments, is_first = onsets[:, None] + [0, 0.1], np.arange(24) % 2 == 0
    span = np.searchsorted(span_onsets, onsets, "right")
    rates = beat_measures(segments, is_first, onsets, span_onsets)["heart_rate"]
    assert np.isfinite(rates).tolist() == [*(span[:-2:2] == span[2::2]), False]
    assert len(state_spans(segments, is_first, span_onsets)[1]) == 24 + np.sum(np.diff(span) == 0)
