"""The I/O of the fleet's protocol: Temporal, Redis, the change feed and the drivers."""
