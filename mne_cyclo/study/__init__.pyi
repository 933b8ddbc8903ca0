from .batch import clean_study

__all__ = ["clean_study"]
