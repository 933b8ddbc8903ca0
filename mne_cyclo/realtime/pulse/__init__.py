"""The causal removal of the pulse artifact, on arrays."""
