"""The one table of the names by which users choose a method of pulse-artifact removal.

It imports no estimator until one is made, so that the command line's help appears at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .._checks import check_option

if TYPE_CHECKING:
    from ..bcg.base import Cleaner


@dataclass(frozen=True)
class Method:
    """A method's label in tables, its class in ``mne_cyclo.bcg``, and the settings it fixes."""

    label: str
    class_name: str
    settings: Mapping[str, Any] = field(default_factory=dict)


METHODS = {
    "auto": Method("BCGRemover", "BCGRemover"),
    "cse": Method("CSE", "CSE"),
    "aas": Method("AAS", "AAS"),
    "obs": Method("OBS", "OBS"),
    "sobi": Method("SOBI", "ICARemover", {"method": "sobi"}),
    "infomax": Method("Infomax", "ICARemover", {"method": "infomax"}),
    "fastica": Method("FastICA", "ICARemover", {"method": "fastica"}),
}
#: What ``compare`` runs unless it is told otherwise.
COMPARED_BY_DEFAULT = ("auto", "aas", "obs", "cse")


def method_name(method: str) -> str:
    """Return the key of ``METHODS`` that a name stands for, in upper or lower case."""
    name = method.lower() if isinstance(method, str) else method
    check_option("method", name, tuple(METHODS))
    return name


def make_cleaner(method: str, **options: Any) -> "Cleaner":
    """Return the unfitted cleaner that a name stands for."""
    entry = METHODS[method_name(method)]
    return getattr(import_module("mne_cyclo.bcg"), entry.class_name)(**entry.settings, **options)
