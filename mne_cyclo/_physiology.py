"""What the package assumes about the timing of a human heart. All times are in seconds."""

from dataclasses import dataclass
from typing import TypeVar

from ._typing import Array

_Period = TypeVar("_Period", float, Array)

#: The range of the typical beat-to-beat (RR) interval: from 200 beats a minute, a crying newborn,
#: to 32, a resting athlete.
MIN_PERIOD = 0.3
MAX_PERIOD = 1.9
#: The same range as cycle frequencies in Hz, rounded.
MIN_HEART_FREQUENCY = 0.5
MAX_HEART_FREQUENCY = 3.3
#: The rates of breathing in Hz, from 9 to 30 breaths a minute.
BREATHING_BAND = (0.15, 0.5)
#: No two beats are closer than the refractory period of the ventricles.
REFRACTORY_PERIOD = 0.24
#: The longest single interval: the slowest rate, plus 30% for sinus arrhythmia. Anything longer
#: is a pause, or a gap in the data.
LONGEST_INTERVAL = 1.3 * MAX_PERIOD
#: The same limit, rounded, as ``Beats.at`` documents it.
LONGEST_CYCLE = 2.5
#: The median interval of beat times that a user gives must lie in this range. It is wider than
#: what the detectors search, since it only has to expose a wrong unit.
PLAUSIBLE_PERIODS = (0.2, 3.0)
#: An interval this many times the typical one is taken to span a missed beat, which would make it
#: twice as long, and not one long cycle. Judgement sets both between 1.5 and 2: the first serves
#: the cleaners and heart sounds, and the second the extraction of sources.
MISSED_BEAT_RATIO = 1.7
MISSED_BEAT_RATIO_IN_EXTRACTION = 1.75
#: Beat detection searches an interval of more than this many periods for a missed beat, and takes
#: one of more than the second for a gap in a train. Both were chosen by judgement.
LONG_INTERVAL_RATIO = 1.4
GAP_RATIO = 1.5
#: A column of a table holds times in seconds if its median step is below this. It only has to tell
#: seconds from samples and milliseconds.
LONGEST_TABLE_INTERVAL = 5.0


@dataclass(frozen=True)
class SystoleLaw:
    """The time from S1 to S2 as a power of the period: systole shortens less than the cycle does.

    Bazett's correction of the QT interval has the same form, with an exponent of 0.5.
    """

    at_one_second: float
    exponent: float

    def __call__(self, period: _Period) -> _Period:
        """Return the duration of systole in a cycle of ``period`` seconds."""
        return self.at_one_second * period**self.exponent


#: Round values for a healthy heart, which the simulator and the TVAR tracker use.
NOMINAL_SYSTOLE = SystoleLaw(0.32, 0.55)
#: The values of the heart-sound decoder, which was developed on the children of the CirCor data
#: (Oliveira et al. 2022).
CHILDREN_SYSTOLE = SystoleLaw(0.344, 0.593)
