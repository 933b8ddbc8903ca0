"""The table of ``compare``, and its confidence intervals."""

from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import simulated
from sklearn.preprocessing import FunctionTransformer

from mne_cyclo import AAS, Beats, compare


def zeros(raw):
    return 0 * raw.get_data()


@cache
def comparison():
    sim = simulated(duration=120)
    methods = ["auto", "aas", AAS(n_beats=5), "cse", "sobi", zeros, FunctionTransformer()]
    return compare(sim.raw, methods, "visual", reference=sim.response, n_resamples=100)


def test_the_table_scores_both_suppression_and_preservation():
    table = comparison().table
    assert list(table.index) == [
        "uncleaned",
        "BCGRemover",
        "AAS(n_beats=21)",
        "AAS(n_beats=5)",
        "CSE",
        "SOBI",
        "zeros",
        "FunctionTransformer",
    ]
    assert table["power_removed"].idxmax() == "zeros"
    assert table["response_kept"]["zeros"] == 0
    assert table["snr_gain"].idxmax() == "BCGRemover"
    assert table["residual"]["uncleaned"] > 30 > 1 > table["residual"]["BCGRemover"]
    assert table["reference_r"]["BCGRemover"] > table["reference_r"]["uncleaned"] + 0.1
    assert table["rank_lost"]["BCGRemover"] == 0 < table["rank_lost"]["CSE"]
    unchanged = table.drop(columns="seconds").filter(regex="(?<!_low)(?<!_high)$")
    nothing_removed = unchanged.pop("removed_repeating").isna()
    assert list(table.index[nothing_removed]) == ["uncleaned", "FunctionTransformer"]
    assert np.allclose(unchanged.loc["FunctionTransformer"], unchanged.loc["uncleaned"])
    assert table["seconds"].drop("uncleaned").gt(0).all()
    assert "Response kept, %" in repr(comparison())


def test_every_interval_holds_its_estimate_and_is_possible():
    table = comparison().table
    for name in table.filter(regex="_low$").columns.str.removesuffix("_low"):
        rows = table.drop("zeros") if name == "power_spread" else table  # Zeros have no power.
        assert rows[name].between(rows[f"{name}_low"], rows[f"{name}_high"]).all(), name
    assert table["residual_low"].min() >= 0
    assert table.filter(regex="_r_(low|high)$").abs().max(axis=None) <= 1


def random_gain_experiment(seed):
    """Score a "cleaner" that scales white noise by a gain drawn from U(0.2, 0.8) every 0.2 s."""
    rng = np.random.default_rng(seed)
    info = mne.create_info(2, 100.0, "eeg")
    raw = mne.io.RawArray(1e-5 * rng.normal(size=(2, 12000)), info)
    raw = Beats(np.arange(1.0, 119, 0.9)).annotate(raw)
    gain = rng.uniform(0.2, 0.8, 600).repeat(20)
    result = compare(
        raw,
        {"scaled": lambda raw: gain * raw.get_data()},
        events=np.arange(1.0, 118, 2),
        n_resamples=200,
        random_state=seed,
    )
    return result.table.loc["scaled"]


def test_intervals_cover_the_true_values_and_match_the_spread_over_seeds():
    # The gain has a mean of 0.5 and a mean square of 0.28. Noise is not locked to beats or events.
    true_values = {
        "response_kept": 50,
        "power_removed": -10 * np.log10(0.28),
        "inps": 10 * np.log10(0.28),
        "residual": 1,
        "trial_r": 0,
    }
    rows = pd.DataFrame([random_gain_experiment(seed) for seed in range(40)])
    for name, true_value in true_values.items():
        low, high = rows[f"{name}_low"], rows[f"{name}_high"]
        coverage = np.mean((low <= true_value) & (true_value <= high))
        width_over_spread = np.mean(high - low) / (2 * 1.96 * rows[name].std())
        assert coverage >= 0.85, name
        widest = 1.45 if name in ("residual", "trial_r") else 1.3
        assert 0.75 < width_over_spread < widest, name


def test_a_method_that_fails_or_works_in_place_does_not_affect_the_others():
    raw = simulated(n_channels=1).raw.copy().crop(5)
    events, _ = mne.events_from_annotations(raw)
    original = raw.get_data()
    with pytest.warns(RuntimeWarning, match="CSE failed"):
        found = compare(raw, {"CSE": "cse", "mine": AAS(copy=False)}, events, n_resamples=0)
    assert list(found.cleaned) == ["mine"]
    assert np.array_equal(raw.get_data(), original)
    assert np.allclose(found.events, raw.annotations.onset - 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["pca"]}, "method must be one of"),
        ({"methods": []}, "no method"),
        ({"events": "tone"}, "'visual'"),
        ({"events": [900, 1200]}, "seconds"),
    ],
)
def test_bad_arguments_raise_a_clear_error(options, message):
    with pytest.raises(ValueError, match=message):
        compare(simulated().raw, **options)
