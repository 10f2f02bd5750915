"""For testing applications that use Tripgate: circuits in memory, a scripted model, and real servers."""

from tripgate.standalone.servers import TemporalServer, ValkeyServer
from tripgate.testing.circuits import LocalCircuits
from tripgate.testing.model import Reply, ScriptedModel

__all__ = ["LocalCircuits", "Reply", "ScriptedModel", "TemporalServer", "ValkeyServer"]
