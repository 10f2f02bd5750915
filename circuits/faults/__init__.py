"""Decide whether an exception counts against the model."""

from tripgate.circuits.faults.classify import sort_error
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.requiring import Refused, require_answer

__all__ = ["Fault", "Refused", "require_answer", "sort_error"]
