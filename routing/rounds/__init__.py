"""The arithmetic of verification rounds. No I/O, clock or Temporal."""
