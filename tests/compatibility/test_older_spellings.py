"""Files that hold parameters under names which no longer exist open under the current names.

Each file of ``kept/older_spellings`` was saved by a release that wrote its format. The ``.npy``
file beside it holds what ``transform`` gave then.
"""

import numpy as np
import pytest
from compatibility.saved_cases import KEPT, STEP, recording_of
from helpers import assert_close
from sklearn.base import clone

from mne_cyclo import ALE, ConvolutiveBSS, read_estimator

FOLDER = KEPT / "older_spellings"
#: The estimator of each file as it is written today, and the arguments that it was saved with.
CASES = {
    "defaults": ALE(),
    "algorithm": ALE(method="lms"),  # algorithm="lms"
    "residual": ALE(part="residual"),  # output="residual"
    "as_array": ALE(output="array"),  # as_array=True
    "residual_as_array": ALE(part="residual", output="array"),  # output="residual", as_array=True
    "default_solver": ConvolutiveBSS(),
    "solver": ConvolutiveBSS(method="als", max_iter=3),  # solver="als"
    # These were saved with today's arguments, beside the defaults of the older ones.
    "part": ALE(part="residual"),
    "current": ALE(method="lms", part="residual", output="array"),
    "method": ConvolutiveBSS(method="als", max_iter=3),
}
FILES = [path for case in CASES for path in sorted(FOLDER.glob(f"{case}-format_?.cyclo"))]

pytestmark = pytest.mark.filterwarnings("ignore:ConvolutiveBSS did not converge")


def assert_as_today(estimator, today, wanted):
    raw = recording_of("ALE")
    assert estimator.get_params() == today.get_params()
    settings = clone(today).fit(raw).settings_
    assert estimator.settings_ == settings | {"version": estimator.settings_["version"]}
    out = estimator.transform(raw)
    assert type(out) is (np.ndarray if today.output == "array" else type(raw))
    assert_close((out if today.output == "array" else out.get_data())[:, ::STEP], wanted, 1e-5)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_file_opens_under_the_current_names_fitted_or_not(path):
    today = CASES[path.stem.partition("-")[0]]
    wanted = np.load(path.with_suffix(".npy"))
    assert_as_today(read_estimator(path), today, wanted)
    unfitted = read_estimator(path.with_stem(f"{path.stem}-unfitted"))
    assert not hasattr(unfitted, "settings_")
    unfitted.fit(recording_of("ALE"))
    if today.method == "als":  # A new fit has the saved taps, but gives P D, and not their inverse.
        assert_close(unfitted.mixing_, read_estimator(path).mixing_, 1e-5)
        wanted = clone(today).fit_transform(recording_of("ALE")).get_data()[:, ::STEP]
    assert_as_today(unfitted, today, wanted)


@pytest.mark.parametrize("file_format", [1, 2])
def test_estimators_inside_another_open_under_the_current_names(file_format):
    """The user gave this separator an ALE(algorithm="lms", output="residual", as_array=True)."""
    path = FOLDER / f"nested-format_{file_format}.cyclo"
    separator = read_estimator(path)
    sources, residuals = np.split(np.load(path.with_suffix(".npy")), 2)
    assert_as_today(separator.convolutive_, ConvolutiveBSS(picks=[0, 1], sfreq=1000), sources)
    today = ALE(method="lms", part="residual", output="array")
    assert_as_today(separator.enhancer_, today, residuals)
