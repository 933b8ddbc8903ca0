"""Where sample files are kept, and fetching them."""

import logging
import os
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import mne
import pooch

from .._log import log_level, logger
from .._typing import Verbose
from ..io.files import staged

Folder = str | PathLike[str] | None
_FOLDER = "MNE-cyclo-data"
#: The Open-Source Electrophysiological Toolbox, which serves two of the data sets.
OSET = (
    "https://raw.githubusercontent.com/alphanumericslab/OSET/"
    "fff7f32928601c165c0f715bcbfa9c498f56ae2b/datasets/sample-data"
)


@dataclass(frozen=True)
class Dataset:
    """Files that belong together. Each data set's ``data_path`` and ``has_data`` are these.

    Parameters
    ----------
    url : str
        The address of the folder that serves the files.
    hashes : dict
        The SHA-256 of each file, by its name.
    """

    url: str
    hashes: dict[str, str]

    def has_data(self, path: Folder = None) -> bool:
        """Tell whether the files are on this machine, with no use of the network.

        Parameters
        ----------
        path : path-like | None
            As for ``data_path``.

        Returns
        -------
        bool
            Whether all are there.
        """
        return all((_folder(path) / name).is_file() for name in self.hashes)

    def data_path(
        self,
        path: Folder = None,
        *,
        force_update: bool = False,
        download: bool = True,
        verbose: Verbose = None,
    ) -> Path:
        """Fetch the files that are missing, check all, and give their folder.

        If the environment variable ``MNE_CYCLO_MIRROR`` holds an address, they are fetched from
        there, by their names.

        Parameters
        ----------
        path : path-like | None
            The folder that holds ``MNE-cyclo-data``. None is ``MNE_DATA``, from the environment or
            MNE's settings, or else ``~/mne_data``.
        force_update : bool
            Whether to fetch files anew that are already there.
        download : bool
            Whether the network may be used. If not, a missing file is an error.
        verbose : bool | str | int | None
            The log level, as in MNE. Above ``"info"`` there is no progress bar.

        Returns
        -------
        pathlib.Path
            The folder with the files.
        """
        folder, server = _folder(path), os.environ.get("MNE_CYCLO_MIRROR") or self.url
        for name, digest in self.hashes.items():
            target, url = folder / name, f"{server.rstrip('/')}/{name}"
            if target.is_file() and not (force_update and download):
                if pooch.file_hash(str(target)) != digest:
                    raise ValueError(
                        f"{target} is not the expected file: its SHA-256 differs. Move it away, or "
                        "pass force_update=True to replace it."
                    )
            elif download:
                with log_level(verbose):
                    _fetch(url, digest, target)
            else:
                raise FileNotFoundError(f"{name} is missing. {_by_hand(url, target)}")
        return folder


def _folder(path: Folder) -> Path:
    return Path(path or mne.get_config("MNE_DATA") or "~/mne_data").expanduser() / _FOLDER


def _by_hand(url: str, target: Path) -> str:
    return f"Download {url} on any machine, and save it as {target}."


def _fetch(url: str, digest: str, target: Path) -> None:
    """Download beside the target. It is replaced only by a whole file with the right hash."""
    logger.info(f"Fetching {url} into {target.parent}.")
    target.parent.mkdir(parents=True, exist_ok=True)
    download = pooch.HTTPDownloader(progressbar=logger.isEnabledFor(logging.INFO), timeout=30)
    with staged(target, overwrite=True) as temporary:
        try:
            download(url, str(temporary), None)
        except OSError as error:
            raise ConnectionError(
                f"{target.name} could not be fetched ({type(error).__name__}). Check the network "
                f"and try again. Or: {_by_hand(url, target)}"
            ) from error
        if pooch.file_hash(str(temporary)) != digest:
            raise ValueError(
                f"What came from {url} has the wrong SHA-256, and was not kept. It was cut short, "
                f"or a proxy changed it. Try again. Or: {_by_hand(url, target)}"
            )
