from .aas import AAS
from .cse import CSE
from .gradient import remove_gradient
from .ica import ICARemover
from .obs import OBS
from .remover import BCGRemover
from .shortcut import remove_bcg

__all__ = ["AAS", "CSE", "OBS", "BCGRemover", "ICARemover", "remove_bcg", "remove_gradient"]
