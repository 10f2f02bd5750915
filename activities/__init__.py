"""Everything that does I/O inside a worker."""
