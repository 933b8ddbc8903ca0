"""Where and with which sign the peak of a recording's own evoked response is sought."""

from dataclasses import dataclass, replace

import numpy as np

from .._checks import check_option
from .._typing import Array
from .evoked import BASELINE, P100_WINDOW, peak_snr, time_mask
from .numerics import TINY
from .picked_eeg import PickedEEG

#: A trial lasts at least until this many seconds after its event, as in ``mne.Epochs`` by default.
_MIN_TRIAL_END = 0.5
#: A trial goes on for this many seconds after the window, to show the fall of a late peak. Chosen
#: by judgement.
_AFTER_WINDOW = 0.1
#: The latest end of a window in seconds. Chosen by judgement, to expose one given in milliseconds.
_MAX_LATENCY = 10.0
_SIGNS = {"positive": 1, "negative": -1}


@dataclass(frozen=True)
class ResponsePeak:
    """The window of a peak, in seconds from the event, and its polarity."""

    window: tuple[float, float] = P100_WINDOW
    polarity: str = "positive"

    @classmethod
    def from_arguments(cls, window: tuple[float, float], polarity: str) -> "ResponsePeak":
        """Check a user's ``response_window`` and ``response_polarity``."""
        check_option("response_polarity", polarity, ["auto", *_SIGNS])
        try:
            start, stop = np.asarray(window, float).tolist()
            is_possible = 0 <= start < stop <= _MAX_LATENCY
        except (TypeError, ValueError):
            is_possible = False
        if not is_possible:
            raise ValueError(
                "response_window must be (start, stop) in seconds after the event, with "
                f"0 <= start < stop <= {_MAX_LATENCY:g}, such as (0.25, 0.5); got {window!r}."
            )
        if polarity == "auto" and (start, stop) == P100_WINDOW:
            polarity = "positive"
        return cls((start, stop), polarity)

    def describe(self) -> str:
        """Return a phrase such as "positive peak from 80 to 140 ms"."""
        start, stop = (1000 * limit for limit in self.window)
        return f"{self.polarity} peak from {start:g} to {stop:g} ms".removeprefix("auto ")

    def trials(self, eeg: PickedEEG, times: Array) -> tuple[Array, Array]:
        """Return baseline-corrected trials that hold the window, and their time axis in seconds."""
        start, stop = self.window
        end = max(_MIN_TRIAL_END, stop + _AFTER_WINDOW)
        trials, lags = eeg.windows(times, (BASELINE[0], end))
        if len(trials) < 2:
            raise ValueError(
                f"Only {len(trials)} of the {len(times)} events have {BASELINE[0]:g} to {end:g} s "
                "of good data around them. Check response_window (--response-window), and that "
                "their times are seconds from the first sample."
            )
        if np.sum((lags >= start) & (lags < stop)) < 2:
            raise ValueError(
                f"response_window (--response-window), {start:g} to {stop:g} s, holds fewer than "
                f"two samples. Make it longer than {2 * (lags[1] - lags[0]):.3g} s."
            )
        return trials - trials[..., lags < 0].mean(2, keepdims=True), lags

    def check_conditions(self, eeg: PickedEEG, conditions: dict[str, Array]) -> None:
        """Raise an error, which names the condition, unless each has trials that hold the peak."""
        for name, times in conditions.items():
            try:
                self.trials(eeg.select(slice(1)), times)
            except ValueError as error:
                raise ValueError(f"{name}: {error}" if name else str(error)) from None

    def clarity(self, trials: Array, lags: Array) -> Array:
        """Return the average within the window, divided by the variability between trials.

        ``trials`` has the shape (n_trials, n_channels, n_times).
        """
        in_window = time_mask(lags, self.window, "window")
        return trials.mean(0)[:, in_window] / (trials.std(0).mean(1, keepdims=True) + TINY)

    def locate(self, clarities: list[Array]) -> tuple[int, "ResponsePeak"]:
        """Return the channel with the clearest peak, and this peak with its polarity settled.

        The ``clarity`` of each method's result is averaged, so that the choice favours none.
        """
        ratios = np.array(clarities)
        allowed = list(_SIGNS) if self.polarity == "auto" else [self.polarity]
        heights = {name: (_SIGNS[name] * ratios).max(2).mean(0) for name in allowed}
        polarity = max(allowed, key=lambda name: heights[name].max())
        return int(heights[polarity].argmax()), replace(self, polarity=polarity)

    def snr(self, average: Array, lags: Array) -> float:
        """Return ``peak_snr`` at one channel. The polarity must be settled."""
        return float(peak_snr(_SIGNS[self.polarity] * average, lags, window=self.window))


#: The peak that is scored unless the user names another.
P100 = ResponsePeak()
