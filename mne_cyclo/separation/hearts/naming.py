"""Which of the rhythms in some leads are hearts, and which heart is the mother's.

The rules are this package's own; see "Several hearts" in docs/methods/extraction.md.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...rhythm.intervals import departures_from_local
from .identity import MIN_RHYTHM_BEATS, follows_loosely

MATERNAL, FOETAL, UNKNOWN = "maternal", "foetal", "unknown"

# The values below were set on seven real recordings, with their crops and subsets of leads.

#: A heart is clear if at most this share of its beats is doubtful, if its beats follow each other
#: through at least the second share of the good data, and if the third share of that is regular.
#: Hearts were regular for 0.9 of the time or more.
_MAX_DOUBTFUL_SHARE = 0.2
_MIN_CLEAR_COVERAGE = 0.75
MIN_REGULARITY = 0.85
#: An interval is regular if its logarithm is this close to the median of those around it.
_REGULAR_TOLERANCE = 0.15
#: One rhythm dwarfs another if it has this many times the power. What the subtraction of a mother
#: left of her had a fiftieth or less.
_DWARFING_POWER = 10.0
#: A wave is too broad for a QRS complex beyond this many seconds. Mothers had up to 0.075, and a
#: recurring artifact 0.093 or more.
_MAX_QRS_DURATION = 0.085
#: That artifact was regular for at most 0.93 of the time.
_MAX_ARTIFACT_REGULARITY = 0.95
#: Such a wave is still taken for the mother's, unless an adult heart has this share of its height.
_RIVAL_HEIGHT = 0.8
#: Two hearts are told apart if period times QRS duration differs by this factor. It was 1.7 or more
#: between mother and foetus, except for one mother with a fast heart and a brief complex.
_MIN_ADULT_RATIO = 1.4
#: A foetal heart has a period below this many seconds, which is 100 beats a minute, unless it
#: slows down. No foetal QRS complex lasted longer than the second number of seconds, even in noise.
MAX_FOETAL_PERIOD = 0.6
_MAX_FOETAL_QRS_DURATION = 0.06


@dataclass(frozen=True, eq=False)
class Rhythm:
    """What is known of a waveform that repeats in the leads.

    Attributes
    ----------
    times : ndarray
        Its beats in seconds.
    period, qrs_duration : float
        Its median interval, and the inverse of the mean frequency of its complex, in seconds.
    power : float
        The power of its waveform in all leads.
    height : float
        The mean height of its beats in the matched filter, in SDs of the background.
    coverage, regularity, doubtful_share : float
        The shares of the good data with unbroken beats, of the time between its beats at a regular
        interval, and of the beats that are doubtful.
    """

    times: Array
    period: float
    qrs_duration: float
    power: float
    height: float
    coverage: float
    regularity: float
    doubtful_share: float

    @property
    def is_clear(self) -> bool:
        """Whether its beats are sure and regular, and go on through most of the data."""
        return (
            self.doubtful_share <= _MAX_DOUBTFUL_SHARE
            and self.coverage >= _MIN_CLEAR_COVERAGE
            and self.regularity >= MIN_REGULARITY
        )

    @property
    def is_broad(self) -> bool:
        """Whether its wave lasts longer than an ordinary QRS complex."""
        return self.qrs_duration > _MAX_QRS_DURATION

    @property
    def is_like_artifact(self) -> bool:
        """Whether it is both broader and less regular than an ordinary heart."""
        return self.is_broad and self.regularity < _MAX_ARTIFACT_REGULARITY

    @property
    def adult_score(self) -> float:
        """The period times the QRS duration.

        A foetal heart is both faster and briefer than an adult's, whereas either may be the
        stronger. The duration decides if the foetus slows down, as it may in labour.
        """
        return self.period * self.qrs_duration

    def dwarfs(self, other: "Rhythm") -> bool:
        """Return whether it is far stronger than another rhythm."""
        return self.power > _DWARFING_POWER * other.power


def regularity(samples: Array, good: Array) -> float:
    """Return the share of the time between beats that passes in regular intervals of good data."""
    is_unbroken = np.diff(np.cumsum(~good).take(samples.astype(int), mode="clip")) == 0
    if not is_unbroken.any():
        return 0.0
    intervals = np.diff(samples)[is_unbroken]
    is_regular = departures_from_local(intervals) < _REGULAR_TOLERANCE
    return float(np.average(is_regular, weights=intervals))


def is_heart(rhythm: Rhythm, rhythms: list[Rhythm]) -> bool:
    """Return whether one of some rhythms is neither the remains of another, nor an artifact."""
    if len(rhythm.times) < MIN_RHYTHM_BEATS:
        return False
    for other in rhythms:
        if other.dwarfs(rhythm) and follows_loosely(rhythm.times, other.times):
            return False
        is_adult = other.qrs_duration > _MAX_FOETAL_QRS_DURATION and not other.is_like_artifact
        if rhythm.is_like_artifact and is_adult and other.height > _RIVAL_HEIGHT * rhythm.height:
            return False
    return True


def name_hearts(hearts: list[Rhythm]) -> list[str]:
    """Call one heart maternal and those that differ from it foetal, as far as that can be said."""
    for mother in sorted(hearts, key=lambda heart: -heart.adult_score):
        labels = [FOETAL if _is_foetus_of(heart, mother) else UNKNOWN for heart in hearts]
        if FOETAL in labels:
            labels[hearts.index(mother)] = MATERNAL
            return labels
    return [UNKNOWN] * len(hearts)


def _is_foetus_of(heart: Rhythm, mother: Rhythm) -> bool:
    may_be_slowed = heart.is_clear and heart.qrs_duration <= _MAX_FOETAL_QRS_DURATION
    if heart.period > MAX_FOETAL_PERIOD and not may_be_slowed:
        return False
    log_ratio = np.log(mother.adult_score / heart.adult_score)
    if abs(log_ratio) > np.log(_MIN_ADULT_RATIO):
        return bool(log_ratio > 0)
    return mother.dwarfs(heart) and mother.period > heart.period
