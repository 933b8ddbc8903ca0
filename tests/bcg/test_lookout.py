"""What a cleaner tells the user to look at: movements and odd channels."""

import mne
import numpy as np
import pytest
from helpers import simulated

from mne_cyclo import AAS, OBS, BCGRemover, ScannerCleaner, remove_gradient, viz


def assert_found(movements, times):
    assert movements.shape == (len(times), 2)
    assert np.all((movements[:, 0] < times) & (times < movements[:, 1]))
    assert np.diff(movements).max() < 2


def test_jerks_are_listed_and_drawn_but_not_annotated():
    sim = simulated(n_movements=2, random_state=1)
    cleaner = ScannerCleaner(gradient=False, verbose="error")
    cleaned = cleaner.fit_transform(sim.raw)
    assert_found(cleaner.movements_, sim.movements)
    assert cleaned.annotations == sim.raw.annotations
    (ax,) = viz.plot_changes(sim.raw, cleaned, cleaner.pulse_).axes
    starts = [patch.get_x() for patch in ax.patches]
    assert set(cleaner.movements_[:, 0]) <= set(starts)


@pytest.mark.parametrize("cleaner", [AAS, OBS, BCGRemover])
def test_a_jerk_that_is_left_in_cropped_data_is_found_and_nothing_else(cleaner, rng):
    raw = simulated().raw.copy().crop(10)
    jerk = np.sin(25 * raw.times) * np.exp(-(((raw.times - 30) / 0.3) ** 2))
    raw.apply_function(lambda x: x + 500e-6 * rng.normal() * jerk, picks="eeg")
    assert_found(cleaner(verbose="error").fit(raw).movements_, [30])


@pytest.mark.parametrize("fault", ["flat", "large", "noisy"])
def test_an_odd_channel_is_named_until_it_is_marked(fault, rng):
    raw = simulated().raw.copy()
    name, x = raw.ch_names[3], raw.get_data()[3]
    noise = rng.normal(size=len(x))
    slow = mne.filter.filter_data(noise, raw.info["sfreq"], 2, 10)
    raw[3, :] = {"flat": 1e-7 * noise, "large": x + 2e-3 * slow, "noisy": x + 5e-5 * noise}[fault]
    with pytest.warns(RuntimeWarning, match=rf"{name} \({fault}\).*info\['bads'\]"):
        fitted = BCGRemover().fit(raw)
    assert fitted.odd_channels_ == {name: fault}
    assert name in fitted.warnings_[-1]
    with pytest.warns(RuntimeWarning, match=name):
        fitted.transform(raw)
    epochs = mne.make_fixed_length_epochs(raw, 5.0, preload=True)
    assert AAS(verbose="error").fit(epochs).odd_channels_ == {name: fault}
    raw.info["bads"] = [name]
    assert AAS().fit(raw).odd_channels_ == {}


def test_real_recordings(recordings):
    def fitted(path):
        return BCGRemover(verbose="error").fit(mne.io.read_raw_fif(path))

    scanner = fitted(recordings / "eeg/scanner_30ch_raw.fif")
    assert_found(scanner.movements_, [7, 21.5, 151.6])
    assert scanner.odd_channels_ == {}
    for name in ("eeg/outside_30ch", "cardiac_field/eeg", "patients/LPD3", "patients/LRDA1"):
        cleaner = fitted(recordings / f"{name}_raw.fif")
        assert (len(cleaner.movements_), cleaner.odd_channels_) == (0, {})
    cap = mne.io.read_raw_fif(recordings / "eeg/cap_gradient_raw.fif", preload=True)
    cap = remove_gradient(cap, method="aas", verbose="error")
    assert AAS(verbose="error").fit(cap).odd_channels_ == {"FC2": "noisy"}
