from .remover import GradientRemover, remove_gradient
from .survey import Survey

__all__ = ["GradientRemover", "Survey", "remove_gradient"]
