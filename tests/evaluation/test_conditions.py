"""Reports on several conditions, and the labels of several settings."""

from functools import partial

import numpy as np
import pytest
from helpers import simulated
from sklearn.pipeline import make_pipeline

from mne_cyclo import AAS, OBS, BCGRemover, clean_recording, make_report, remove_bcg, viz
from mne_cyclo.containers import wrap
from mne_cyclo.evaluation.labels import kind_of, label_methods, numbered
from mne_cyclo.evaluation.stimuli import fitted_events

LEFT, RIGHT = np.arange(2.0, 56, 4.1), np.arange(4.0, 50, 4.3)


@pytest.fixture(scope="module")
def raw():
    """Boxes of 3 and of -1 mV follow the two stimuli, in the second channel alone."""
    raw = simulated(n_channels=4, stimulus_interval=None).raw.copy()
    for name, times, size in (("left", LEFT, 3e-3), ("$right", RIGHT, -1e-3)):
        raw.annotations.append(times, 0, name)
        for start in raw.time_as_index(times + 0.09):
            raw[1, start : start + 10] = raw[1, start : start + 10][0] + size
    return raw


@pytest.mark.parametrize("events", [["left", "$right"], {"left": LEFT, "$right": "$right"}])
def test_each_condition_has_a_panel_at_one_channel_and_scale(raw, events):
    left, right = viz.plot_evoked(raw, raw, events, show=False).axes
    assert left.get_title("left").endswith(f"to left at {raw.ch_names[1]}, {len(LEFT)} trials")
    assert right.get_title("left").endswith(f"right at {raw.ch_names[1]}, {len(RIGHT)} trials")
    assert left.lines[0].get_ydata().max() == pytest.approx(3000, rel=0.25)
    assert right.lines[0].get_ydata().min() == pytest.approx(-1000, rel=0.25)
    assert left.get_ylim() == right.get_ylim()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_report_draws_every_condition_and_names_one_without_trials(raw, monkeypatch):
    cleaning = clean_recording(raw, method="aas", return_details=True)
    with pytest.raises(ValueError, match="late: Only 0 of the 2 events"):
        make_report(cleaning, events={"left": "left", "late": [70, 80]})
    drawn, plot = [], viz.plot_evoked
    monkeypatch.setattr(viz, "plot_evoked", lambda *a, **k: drawn.append(a[2]) or plot(*a, **k))
    make_report(cleaning, events=["left", "$right"], probe=False)
    np.testing.assert_allclose(drawn[0]["left"], LEFT)
    np.testing.assert_allclose(drawn[0]["$right"], RIGHT)


@pytest.mark.parametrize(
    ("methods", "labels"),
    [
        (
            [BCGRemover(preserve=np.float64(0.9)), OBS(), BCGRemover(verbose=False)],
            ["BCGRemover(preserve=0.9)", "OBS", "BCGRemover(preserve=0.95)"],
        ),
        ([AAS(), AAS(n_jobs=2)], ["AAS", "AAS 2"]),
        ([AAS(), AAS(beats=LEFT)], ["AAS(beats='auto')", "AAS(beats=<ndarray>)"]),
        (
            [make_pipeline(AAS(n_beats=n)) for n in (5, 9)],
            ["Pipeline(aas__n_beats=5)", "Pipeline(aas__n_beats=9)"],
        ),
        (
            [partial(remove_bcg, method="aas"), remove_bcg],
            ["remove_bcg(method='aas')", "remove_bcg"],
        ),
    ],
)
def test_settings_are_labelled_by_what_differs(methods, labels):
    assert numbered(label_methods([kind_of(method) for method in methods], methods)) == labels


def test_a_report_knows_which_rare_events_the_cleaner_has_pooled():
    sim = simulated(n_channels=4, stimulus_interval=None)
    raw, following = sim.raw.copy(), sim.beats.times[2:62:3] + 0.1
    raw.annotations.append(following, 0, [f"picture {index}" for index in range(20)])
    raw.annotations.append(np.random.default_rng(0).uniform(1, 59, 8), 0, "button")
    (pooled,) = fitted_events(BCGRemover().fit(raw), wrap(raw))
    np.testing.assert_allclose(pooled, following, atol=1e-5)
