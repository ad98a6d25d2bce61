"""Adaptive refinement, scheduling and Ray actors. Knows no physics and no zarr."""
