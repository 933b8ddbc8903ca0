"""A loud heart that the mask's network takes for lung sound."""

import numpy as np
import pytest
from helpers import chest

from mne_cyclo import HeartLungSeparator
from mne_cyclo.metrics import si_sdr


@pytest.fixture
def deaf_network(monkeypatch):
    """Make the network sure that there is no heart."""
    monkeypatch.setattr("mne_cyclo.pcg.mask.heart_mask", lambda x, _: np.zeros(x.shape[:2], "f4"))


@pytest.mark.usefixtures("deaf_network")
@pytest.mark.parametrize("seed", range(3))
def test_a_missed_heart_is_won_back_with_a_warning(seed):
    simulated = chest(snr=0, random_state=seed)
    with pytest.warns(RuntimeWarning, match="separation is doubtful"):
        heart, _ = HeartLungSeparator(sfreq=4000).fit_transform(simulated.data)
    assert si_sdr(heart, simulated.images[0, 0]) > 6


@pytest.mark.usefixtures("deaf_network")
def test_a_faint_missed_heart_is_ordinary():
    heart, _ = HeartLungSeparator(sfreq=4000).fit_transform(chest(snr=-12).data)
    assert not heart.any()
