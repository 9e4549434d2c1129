"""Linear algebra in a Hilbert space H, whose elements are dof vectors under a Gram matrix."""
