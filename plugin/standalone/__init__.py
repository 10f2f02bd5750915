"""`tripgate worker`, and the servers that it can start."""
