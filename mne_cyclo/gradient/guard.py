"""Refusing data that still hold the gradient artifact, which hides the heartbeat."""

from .._checks import check_option
from .._log import warn
from ..containers.recording import Recording
from .detection import has_gradient

ON_GRADIENT = ("raise", "warn", "ignore")


def resolve_on_gradient(chosen: str | None, default: str, is_removed: bool) -> str:
    """Return the user's choice, or else the default: but what a removal has left is no error."""
    if chosen is not None:
        return chosen
    return "warn" if is_removed and default == "raise" else default


def check_no_gradient(recording: Recording, on_gradient: str) -> None:
    """Raise or warn, as ``on_gradient`` says, if the gradient artifact is in these channels."""
    check_option("on_gradient", on_gradient, ON_GRADIENT)
    if on_gradient == "ignore" or not len(recording.rows) or not has_gradient(recording):
        return
    message = (
        "The scanner's gradient artifact is still in the data, and hides the pulse. "
        "clean_recording(raw) and mne_cyclo.remove_gradient(raw) remove it, unless gradient=False "
        "(--no-gradient). If this is what they have left, or something else, pass "
        "on_gradient='ignore' (--on-gradient ignore)."
    )
    if on_gradient == "raise":
        raise ValueError(message)
    warn(message)
