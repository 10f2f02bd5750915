"""Decide whether an exception counts against the model."""

from tripgate.circuits.faults.exceptions import classify
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.requiring import Refused, require_answer

__all__ = ["Fault", "Refused", "classify", "require_answer"]
