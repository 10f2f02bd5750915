"""The pure core: policies, trip rules, the state machine and verdicts. No I/O, clock or Temporal."""
