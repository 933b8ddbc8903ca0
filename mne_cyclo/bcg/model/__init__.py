"""The mathematics of ``BCGRemover``: a file for each stage, joined in ``stages``."""
