"""Refusing data that still hold the gradient artifact, which hides the heartbeat."""

from .._checks import check_option
from .._log import warn
from ..containers.recording import Recording
from .detection import Sighting, look_for_gradient
from .survey import Survey

ON_GRADIENT = ("raise", "warn", "ignore")


def on_gradient_after(survey: Survey | None, chosen: str | None, default: str) -> str:
    """Return the user's choice of ``on_gradient``, or else the default as a survey leaves it.

    Where the survey has looked for scans, it has decided. What a removal leaves is then no error,
    and what the survey has left and warned of is not weighed again.
    """
    if chosen is not None:
        return chosen
    if survey is None or survey.repetitions is None:
        return default
    if survey.doubts and not survey.scans:
        return "ignore"
    return "warn" if default == "raise" else default


def check_no_gradient(recording: Recording, on_gradient: str) -> None:
    """Raise or warn, as ``on_gradient`` says, if the gradient artifact is in these channels."""
    check_option("on_gradient", on_gradient, ON_GRADIENT)
    if on_gradient == "ignore" or not len(recording.rows):
        return
    sighting = look_for_gradient(recording)
    if sighting is Sighting.DOUBT:
        warn(
            "Something that repeats many times a second dwarfs the signal, and may hide the "
            "heartbeat, but it is not plainly a scan. If a scanner ran, remove its artifact first, "
            "with the times of its volumes as volumes= (--volumes FILE). If not, pass "
            "on_gradient='ignore' (--on-gradient ignore)."
        )
    if sighting is not Sighting.SCAN:
        return
    message = (
        "The scanner's gradient artifact is still in the data, and hides the pulse. Remove it with "
        "clean_recording(raw) (mne-cyclo clean), without gradient=False (--no-gradient). If this "
        "is what that has left, or something else, pass on_gradient='ignore' (--on-gradient "
        "ignore)."
    )
    if on_gradient == "raise":
        raise ValueError(message)
    warn(message)
