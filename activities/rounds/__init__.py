"""What verification rounds do in a worker."""
