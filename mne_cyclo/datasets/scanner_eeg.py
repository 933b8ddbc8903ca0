"""EEG and ECG from inside an MRI scanner, of the Open-Source Electrophysiological Toolbox."""

import mne
from scipy.io import loadmat

from .._typing import Verbose
from .fetching import OSET, Dataset, Folder

_HASHES = {
    "SampleEEG1.mat": "2cc96990a14bc6f4617a69690da69438e28fdff1a86addd46ad6d5a7aefcdd5b",
}
_DATASET = Dataset(OSET, _HASHES)
data_path, has_data = _DATASET.data_path, _DATASET.has_data


def load(path: Folder = None, *, verbose: Verbose = None) -> mne.io.BaseRaw:
    """Give the recording, which is fetched if it is missing (1 MB).

    Parameters
    ----------
    path : path-like | None
        As for ``data_path``.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    mne.io.Raw
        Cz, AF8 and an ECG: 300 s at 250 Hz, with the pulse but not the gradient artifact.
    """
    content = loadmat(data_path(path, verbose=verbose) / "SampleEEG1.mat", squeeze_me=True)
    info = mne.create_info(content["l_name"].tolist(), 250.0, ["eeg", "eeg", "ecg"])
    return mne.io.RawArray(1e-6 * content["dat"], info, verbose="error")
