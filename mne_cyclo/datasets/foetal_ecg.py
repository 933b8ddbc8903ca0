"""The foetal ECG of the DaISy database (De Lathauwer)."""

import mne
import numpy as np

from .._typing import Verbose
from .fetching import OSET, Dataset, Folder

_HASHES = {
    "FOETAL_ECG.dat": "09c2c12808e56879f9e147f07d3d798e882343813a5fd8ebe7e767377a9ecf9f",
}
_DATASET = Dataset(OSET, _HASHES)
data_path, has_data = _DATASET.data_path, _DATASET.has_data


def load(path: Folder = None, *, verbose: Verbose = None) -> mne.io.BaseRaw:
    """Give the recording, which is fetched if it is missing (0.2 MB).

    Parameters
    ----------
    path : path-like | None
        As for ``data_path``.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    mne.io.Raw
        Eight leads on the mother: 10 s at 250 Hz. They are ``misc``, for their unit is not known.
    """
    leads = np.loadtxt(data_path(path, verbose=verbose) / "FOETAL_ECG.dat")[:, 1:].T
    info = mne.create_info([f"Lead {number + 1}" for number in range(len(leads))], 250.0, "misc")
    return mne.io.RawArray(leads, info, verbose="error")
