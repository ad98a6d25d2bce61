"""An append-only zarr table, written in whole commits. Knows no physics and no Ray."""
