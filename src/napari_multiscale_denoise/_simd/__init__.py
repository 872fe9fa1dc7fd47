"""The vector type that kernels are written on, and how they are compiled."""
