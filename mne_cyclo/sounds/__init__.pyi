from .ale import ALE, ALEStream
from .features import HeartSoundFeatures
from .localizer import SSALocalizer
from .separator import HeartLungSeparator
from .tracker import TVARTracker

__all__ = [
    "ALE",
    "ALEStream",
    "HeartLungSeparator",
    "HeartSoundFeatures",
    "SSALocalizer",
    "TVARTracker",
]
