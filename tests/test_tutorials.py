"""What the tutorials compute is right. The build of the manual runs them all."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks


def run(name):
    return runpy.run_path(Path(__file__).parents[1] / "tutorials" / f"{name}.py")


pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.mark.parametrize("real", [False, True])
def test_mother_and_foetus(real, request, monkeypatch, tmp_path):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    if real:
        request.getfixturevalue("samples")
    names = run("foetal_ecg")
    for source, rate in (("mother", 81), ("foetus", 134)):
        size = np.abs(names[source])
        peaks = find_peaks(size, height=0.5 * size.max(), distance=0.7 * 60 / rate * 250)[0]
        assert 60 * 250 / np.diff(peaks) == pytest.approx(rate, rel=0.12)
        assert len(peaks) == pytest.approx(rate / 6, abs=1.2)


def test_a_clean_lung_sound():
    gains = run("two_stethoscopes")["gains"]
    assert set(gains) == {"ecg", "sound"}
    assert min(gains.values()) > 35
