"""A roster with one worker, and a clock that the test moves."""

import itertools

from tripgate import Backstop
from tripgate.routing.protocol import Declaration, PoolCommand, PoolReport
from tripgate.routing.roster import Roster

BACKSTOP = Backstop()


class Bench:
    def __init__(self, names="abc", *, epoch=None, backstop=BACKSTOP):
        self.roster, self.now, self._numbers = Roster("recall", "rewrite"), 0.0, itertools.count(1)
        self.declare(names, epoch=epoch, backstop=backstop)

    def declare(self, names, *, stake=1.0, epoch=None, backstop=BACKSTOP):
        declaration = Declaration([(name, stake, 0) for name in names], epoch, backstop)
        self.roster.receive(self.now, PoolReport("worker", next(self._numbers), {}, declaration=declaration))

    def tally(self, after=0, **calls):
        """Each executor's good and missed calls."""
        self.now += after
        self.roster.advance(self.now)
        self.roster.receive(self.now, PoolReport("worker", next(self._numbers), calls))

    def run(self, minutes, **calls):
        for _ in range(minutes):
            self.tally(60, **calls)

    def order(self, kind, meta=None, **values):
        """Returns why it was refused, if it was."""
        command = PoolCommand(str(next(self._numbers)), kind, "oncall", values=values, meta=meta or {})
        self.roster.obey(self.now, command)
        return self.view.commands[command.id]

    @property
    def view(self):
        return self.roster.view(self.now)

    def __getitem__(self, name):
        return {member.name: member for member in self.view.members}[name]

    @property
    def deactivated(self):
        return [member.name for member in self.view.members if member.deactivated]
