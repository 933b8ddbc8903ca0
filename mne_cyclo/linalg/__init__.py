"""Whitening, cyclic covariances and joint diagonalisation, on arrays. Internal."""
