"""A bad span of some channels leaves the others to be cleaned, and spoils nothing."""

import mne
import numpy as np
import pytest
from helpers import decibels, simulated

from mne_cyclo import BCGRemover, GradientRemover
from mne_cyclo.containers import wrap, wrap_raw
from mne_cyclo.containers.pieces import resampled
from mne_cyclo.io import read_eeg, write_eeg
from mne_cyclo.io.eeg import write_eeg_quietly


def spoiled(raw, spans, size=5e-3):
    """Return a copy with noise or NaN in each (row, onset, duration), and those samples."""
    raw, sfreq = raw.copy(), raw.info["sfreq"]
    x = raw.get_data()
    is_bad = np.zeros(x.shape, bool)
    for row, onset, duration in spans:
        raw.annotations.append(onset + raw.first_time, duration, "BAD_pop", [[raw.ch_names[row]]])
        is_bad[row, round(onset * sfreq) : round((onset + duration) * sfreq)] = True
    x[is_bad] = size * np.random.default_rng(0).normal(size=is_bad.sum())
    raw[:, :] = x
    return raw, is_bad


def test_the_pulse_is_cleaned_whatever_a_channel_holds_in_its_bad_span():
    sim = simulated(n_channels=8)
    noisy, is_bad = spoiled(sim.raw, [(2, 0, 40)])
    cleaner = BCGRemover()
    cleaned = cleaner.fit_transform(noisy)
    others = np.delete(sim.raw.ch_names, 2).tolist()
    usual = BCGRemover().fit_transform(sim.raw)
    floor = decibels(sim.truth, usual, slice(10000), others) - 0.5
    assert decibels(sim.truth, cleaned, slice(10000), others) > floor
    # A channel itself has no more to learn from than if the span were bad in all.
    masked = sim.raw.copy().set_annotations(sim.raw.annotations + mne.Annotations(0, 40, "BAD"))
    truth, reference = sim.truth.copy().crop(40), BCGRemover().fit_transform(masked).crop(40)
    losses = []
    for row in range(0, 8, 2):
        own = BCGRemover().fit_transform(spoiled(sim.raw, [(row, 0, 40)])[0]).crop(40)
        losses.append(decibels(truth, reference, picks=[row]) - decibels(truth, own, picks=[row]))
    assert np.mean(losses) < 1
    total = cleaned.get_data() + cleaner.get_artifact(noisy).get_data()
    np.testing.assert_allclose(total, noisy.get_data(), atol=1e-10)

    with_nan = spoiled(sim.raw, [(2, 0, 40)], np.nan)[0].set_annotations(None)
    with_nan.set_annotations(sim.raw.annotations + mne.preprocessing.annotate_nan(with_nan))
    x = BCGRemover().fit_transform(with_nan).get_data()
    assert np.array_equal(np.isnan(x), is_bad)
    np.testing.assert_allclose(x[~is_bad], cleaned.get_data()[~is_bad], atol=1e-10)


@pytest.mark.parametrize("spans", [[(1, 8.3, 14)], [(row, 5 + 6.1 * row, 3) for row in range(4)]])
def test_the_gradient_is_cleaned_whatever_a_channel_holds_in_its_bad_span(spans):
    sim = simulated(duration=40, n_channels=4, sfreq=2000, gradient=True)
    noisy, is_bad = spoiled(sim.raw, spans, 0.1)
    remover = GradientRemover()
    x, true = remover.fit_transform(noisy).get_data(), sim.without_gradient.get_data()
    assert (len(remover.bad_spans_), remover.bad_channels_) == (0, [])
    assert len(remover.volumes_) == len(sim.volumes)
    for error, signal, own in zip(x - true, true, is_bad, strict=True):
        assert error[~own].std() < 0.2 * signal.std()
    with_nan = remover.transform(spoiled(sim.raw, spans, np.nan)[0]).get_data()
    assert np.array_equal(with_nan[~is_bad], x[~is_bad])


def test_nan_is_allowed_only_in_the_channel_that_is_marked():
    raw = spoiled(simulated(n_channels=8).raw, [(2, 10, 5)], np.nan)[0]
    raw[3, 3000] = np.nan
    with pytest.raises(ValueError, match=f"{raw.ch_names[3]} has NaN at 12.000 s"):
        BCGRemover().fit(raw)


def test_what_is_bad_in_every_channel_is_masked_also_in_epochs():
    raw = simulated(n_channels=8).raw.copy().crop(2)
    raw = spoiled(raw, [(0, 4, 3), *((row, 5, 1) for row in range(8))], np.nan)[0]
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, reject_by_annotation=False)
    for container in map(wrap, (raw, epochs, [epochs[:3], epochs[3:]])):
        recording = container.recording
        assert np.array_equal(np.flatnonzero(~recording.good), np.arange(1250, 1500))
        assert np.isfinite(recording.read()[:, recording.good]).all()
        assert np.sum(~container.unfilled(np.array([0])).good) == 750


def test_a_bad_span_does_not_ring_when_it_is_resampled():
    raw = mne.io.RawArray(np.ones((2, 10000)), mne.create_info(2, 1000, "eeg"))
    noisy = spoiled(raw, [(0, 4, 1)], 1e3)[0]
    x = resampled(wrap_raw(noisy, ""), 250).raw.get_data()
    np.testing.assert_allclose(np.delete(x, np.arange(1000, 1250), axis=1), 1)


@pytest.mark.parametrize("extension", [".fif", ".vhdr", ".edf", ".set"])
def test_a_bad_interval_keeps_its_channel(extension, tmp_path):
    write_eeg(tmp_path / "a.vhdr", simulated(n_channels=8, stimulus_interval=None).raw)
    with (tmp_path / "a.vmrk").open("a") as file:
        for number, (size, channel) in enumerate([(500, 3), (500, 8), (250, 0), (750, 9)], 2):
            file.write(f"Mk{number}=Bad Interval,Bad Amplitude,251,{size},{channel}\n")
    raw = read_eeg(tmp_path / "a.vhdr")
    write_eeg_quietly(tmp_path / f"b{extension}", raw)
    expected = [(1, ()), (2, (raw.ch_names[2],)), (2, (raw.ch_names[7],)), (3, ())]
    for read in (raw, read_eeg(tmp_path / f"b{extension}")):
        annotations = read.annotations
        assert sorted(zip(annotations.duration, annotations.ch_names, strict=True)) == sorted(
            expected
        )


def test_a_list_of_epochs_knows_the_annotations_of_its_raw_once():
    raw = simulated(n_channels=8).raw.copy().set_annotations(mne.Annotations([1, 3], 0, "R128"))
    epochs = mne.make_fixed_length_epochs(raw, 10, preload=True)
    assert wrap([epochs[0], epochs[1]]).source_annotations() == ["R128", "R128"]
