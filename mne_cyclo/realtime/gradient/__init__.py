"""The causal removal of the gradient artifact, on arrays."""
