"""The tables of movements and of missed beats that are saved beside a cleaned recording."""

import numpy as np
import pandas as pd

from ..pipeline.cleaning import Cleaning, pulse_cleaner

#: The JSON descriptions of the two tables.
MOVEMENTS_DESCRIPTION = {
    "onset": {"Description": "The time from the first sample.", "Units": "s"},
    "trial_type": {
        "Levels": {
            "movement": "Most cleaned channels are far louder than usual: a movement of the head, "
            "or large brain activity. It was left in the data."
        }
    },
}
MISSED_DESCRIPTION = {
    "onset": {"Description": "The time of the last beat before the span.", "Units": "s"},
    "trial_type": {
        "Levels": {
            "missed_beats": "The intervals show that beats are missing.",
            "extra_beats": "The intervals show that there are too many beats.",
        }
    },
}


def movements_table(cleaning: Cleaning) -> pd.DataFrame:
    """Return a row for each movement, in the form of BIDS's events."""
    return _spans_table(movement=pulse_cleaner(cleaning).movements_)


def missed_table(cleaning: Cleaning) -> pd.DataFrame:
    """Return a row for each span of missed or extra beats, in the form of BIDS's events."""
    beats = pulse_cleaner(cleaning).beats_
    return _spans_table(missed_beats=beats.missed, extra_beats=beats.extra)


def _spans_table(**kinds: np.ndarray) -> pd.DataFrame:
    starts, stops = np.vstack(list(kinds.values())).T
    names = np.repeat(list(kinds), [len(spans) for spans in kinds.values()])
    table = pd.DataFrame({"onset": starts, "duration": stops - starts, "trial_type": names})
    return table.sort_values("onset", ignore_index=True)
