"""What is derived from a store: Δχ², limits, contours and tables. It needs no Ray and no numba."""
