"""Both halves of the fleet's protocol: the workflow's and the worker's. No I/O, clock or randomness."""
