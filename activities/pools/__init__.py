"""A worker's copy of a pool."""
