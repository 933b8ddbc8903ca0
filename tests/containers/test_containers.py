"""Raw, Epochs and arrays are checked, masked, and returned in their own type."""

import weakref

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import epochs_of, simulated
from hypothesis import given
from hypothesis import strategies as st

from mne_cyclo import remove_bcg
from mne_cyclo.containers import wrap


@pytest.mark.parametrize(
    ("data", "sfreq", "error", "message"),
    [
        (np.zeros((5000, 2)), 250, ValueError, "transposed"),
        (np.zeros((3, 5000, 2)), 250, ValueError, "transposed"),
        (np.zeros((2, 5000)), None, ValueError, "sfreq="),
        (np.zeros((2, 5000)), -1, ValueError, "sfreq must be"),
        (np.zeros((1, 1, 2, 50)), 250, ValueError, "must be"),
        (np.zeros((2, 0)), 250, ValueError, "empty"),
        (np.zeros(5000, complex), 250, TypeError, "real numbers"),
        ("eeg_raw.fif", None, TypeError, "read_raw"),
        ([[1, 2], [3]], 250, TypeError, "got list"),
        (np.broadcast_to(0.0, (2000, 5000)), 250, ValueError, "1024 channels"),
        (np.broadcast_to(0.0, (64, 2**33)), 250, ValueError, "samples a channel"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_invalid_input_raises_an_error_that_names_the_problem(data, sfreq, error, message):
    with pytest.raises(error, match=message):
        remove_bcg(data, sfreq=sfreq)


@given(st.lists(st.integers(1, 4), max_size=2), st.sampled_from(["f4", "f8", "i2"]))
def test_arrays_come_back_in_their_shape(leading, dtype):
    x = np.arange(np.prod([*leading, 9])).reshape(*leading, 9).astype(dtype)
    container = wrap(x, 100)
    container.write(container.recording.rows, -container.recording.read())
    assert np.array_equal(container.result(), -x)
    assert np.array_equal(x.ravel(), np.arange(x.size)), "the input was changed"


@given(st.integers(0, 900), st.integers(0, 99), st.integers(0, 50), st.booleans())
def test_the_mask_matches_mnes_reject_by_annotation(start, length, first_samp, dated):
    raw = mne.io.RawArray(np.ones((1, 1000)), mne.create_info(1, 100, "eeg"), first_samp)
    raw.set_meas_date(1e9 if dated else None)
    raw.set_annotations(mne.Annotations([start / 100], [length / 100], ["bad_thing"]))
    assert np.array_equal(
        wrap(raw).recording.good, np.isfinite(raw.get_data(reject_by_annotation="NaN")[0])
    )


def test_epochs_keep_their_metadata_and_stay_unloaded():
    raw = simulated().raw
    epochs = epochs_of(raw, 5.0, preload=False, metadata=pd.DataFrame({"n": range(12)}))
    out = remove_bcg(epochs, events=None)  # as an array has none
    assert not epochs.preload
    assert out.metadata.equals(epochs.metadata)
    assert np.array_equal(out.get_data(), remove_bcg(epochs.get_data(), sfreq=250))


def test_a_container_and_its_data_are_freed_without_the_garbage_collector():
    container = wrap(np.zeros((2, 500)), 250)
    container.recording.read()
    reference = weakref.ref(container)
    del container
    assert reference() is None
