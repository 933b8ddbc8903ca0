from .ale import ALE, ALEStream
from .localizer import SSALocalizer
from .separator import HeartLungSeparator

__all__ = ["ALE", "ALEStream", "HeartLungSeparator", "SSALocalizer"]
