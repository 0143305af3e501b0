"""What the compiled kernels are built from: numba's options, explicit vectors, memory layout."""
