"""An attempt's targets, each admitted when its turn comes: the model or a pool's executors, then other models."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Admission, Breaker
from tripgate.activities.gate import returning
from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.executor_choice import ExecutorChoice
from tripgate.activities.gate.returning import Request
from tripgate.activities.pools.copy import PoolCopy
from tripgate.circuits.calls.budget import NO_LEASE, Lease
from tripgate.circuits.calls.decision import Mode
from tripgate.circuits.calls.results import Role, Skipped
from tripgate.circuits.keys import MAX_NAME_LENGTH
from tripgate.fallbacks.context import ATTEMPTS_EXHAUSTED, CALLER_FAILING, CIRCUIT_OPEN, NO_EXECUTOR
from tripgate.fallbacks.second_model import OtherModel
from tripgate.routing.pool import Pool


class Targets:
    """For a gate with no pool. `fallback` is what remains of the gate's, as other models are taken from it."""

    __slots__ = ("_attempt", "_waited", "fallback", "mode")

    def __init__(self, attempt: Attempt) -> None:
        self._attempt = attempt
        self._waited = 0.0  # For Tripgate's own workflows, over all targets.
        self.fallback: Callable[..., Any] = attempt.gate.fallback
        self.mode: Mode = "shadow" if attempt.is_shadow else "enforce"

    def ahead(self) -> list[Role]:
        """The role of each target that remains."""
        roles: list[Role] = []
        fallback = self.fallback
        while isinstance(fallback, OtherModel):
            roles.append("other model")
            fallback = fallback.then
        return [*roles, "fallback"]

    async def first(self) -> Target:
        attempt = self._attempt
        request = returning.recall(attempt) if attempt.registry.memory.may_know(attempt.info) else None
        if attempt.provider and not attempt.breaker.status.disabled:
            target = await self._ask_both(attempt.provider, request)
        else:
            target = await self._ask(attempt.breaker, attempt.worker.origin, request)
        if (
            request
            and target.admission.admitted
            and self.mode == "enforce"
            and attempt.budget.has_had_its_attempts
        ):
            self._hand_back(target)
            return replace(target, skipped=Skipped(ATTEMPTS_EXHAUSTED))
        return target

    async def next(self, role: Role) -> Target | None:
        """None if the next in that role turns out not to be there."""
        attempt, gate, other = self._attempt, self._attempt.gate, self.fallback
        assert role == "other model" and isinstance(other, OtherModel)
        self.fallback = other.then
        if gate.model_of(attempt.input.args) == other.model:
            return None
        try:
            if gate.adapter.with_model is None:
                raise TypeError("its requests do not name their model")
            arguments = gate.adapter.with_model(attempt.input.args, other.model)
        except TypeError as error:
            name = attempt.info.activity_type
            logger.error("other_model() cannot serve %s, so the last fallback answers: %s", name, error)
            return None
        component, action = gate.names(arguments)
        if (component, action) == attempt.breaker.key.names:
            action = f"{action}@{other.model}"[-MAX_NAME_LENGTH:]
        breaker = attempt.registry.breaker((component, action), gate.policy)
        target = self._target(role, breaker, await self._admit(breaker), attempt.worker.origin)
        caller = attempt.caller if breaker.local_circuit.policy.rule == "adaptive" else ""
        return replace(target, arguments=arguments, caller=caller, model=other.model)

    def close(self, *, answered: bool) -> None:
        """When the attempt has no more use for its model or its pool."""

    async def _ask_both(self, provider: Breaker, request: Request | None) -> Target:
        """The provider comes first, so that its outage costs the actions' circuits no probes."""
        attempt, own = self._attempt, self._attempt.breaker
        action, shown = attempt.action_names
        provider.replica.outcomes.buffer.note_action(shown)
        own.read_ahead()  # The two reads of a first call then take the time of one.
        may_call = own.local_circuit.state == "closed" or own.replica.probe_is_due(attempt.now())
        shared = await self._ask(provider, f"{attempt.worker.origin} {action}", request, may_probe=may_call)
        if not shared.admission.admitted:
            own.count_skip(shadow=self.mode == "shadow", by_provider=True)
            return replace(shared, breaker=own, provider=shared)
        try:
            target = await self._ask(own, attempt.worker.origin, request)
        except BaseException:
            self._hand_back(shared)
            raise
        if target.admission.admitted and not shared.admission.disabled:
            return replace(target, provider=shared)
        self._hand_back(shared)
        return target

    async def _ask(
        self, breaker: Breaker, origin: str, request: Request | None, *, may_probe: bool = True
    ) -> Target:
        """Asks one circuit whether the call may go to the gate's own model."""
        attempt, replica = self._attempt, breaker.replica
        now, caller, local = attempt.now(), "", replica.outcomes.local_circuit
        if local.policy.rule == "adaptive":
            caller = attempt.caller
            if (wait := replica.outcomes.wait_of(now, caller)) and not breaker.status.disabled:
                refusal = Admission(False, local.state, replica.outcomes.generation, retry_after=wait)
                return self._target("model", breaker, refusal, origin, caller, request, CALLER_FAILING)
        if request is None and (admission := breaker.admit_at_once(now)):  # The path of a healthy call.
            return self._target("model", breaker, admission, origin, caller)
        lease, fails_alone = self._lease() if may_probe else NO_LEASE, replica.outcomes.fails_alone(origin)
        if request is None and not fails_alone:
            admission = await breaker.admit(self._patience(), lease.seconds, lease.silence)
        else:
            request = request or returning.recall(attempt)
            admission, request = await returning.admit(
                attempt, breaker, request, self._patience(), lease, fails_alone=fails_alone
            )
        self._waited += attempt.now() - now
        return self._target("model", breaker, admission, origin, caller, request)

    def _hand_back(self, target: Target) -> None:
        now = self._attempt.now()
        for each in target.admitted_by:
            returning.after_result(self._attempt, each, "neutral", "", now)
            each.breaker.finish(each.admission, now, "neutral")

    def _target(
        self,
        role: Role,
        breaker: Breaker,
        admission: Admission,
        origin: str,
        caller: str = "",
        request: Request | None = None,
        reason: str = CIRCUIT_OPEN,
    ) -> Target:
        """Takes a circuit's answer. `reason` is the one to give if that is no."""
        attempt, skipped = self._attempt, None
        if admission.disabled and breaker is attempt.breaker and self.mode == "enforce":
            self.mode = "disabled"
        elif not admission.admitted:
            breaker.count_skip(shadow=self.mode == "shadow")
            skipped = None if self.mode == "shadow" else Skipped(reason, admission.retry_after)
        return Target(
            role, self.mode, breaker, admission, attempt.input.args, origin, caller, skipped, request
        )

    async def _admit(self, breaker: Breaker) -> Admission:
        began = self._attempt.now()
        if (admission := breaker.admit_at_once(began)) is None:
            lease = self._lease()
            admission = await breaker.admit(self._patience(), lease.seconds, lease.silence)
        self._waited += self._attempt.now() - began
        return admission

    def _patience(self) -> float:
        attempt = self._attempt
        return attempt.budget.patience(attempt.breaker.durations, attempt.now(), self._waited)

    def _lease(self) -> Lease:
        return self._attempt.budget.lease(self._attempt.now())


class PoolTargets(Targets):
    """The action's own circuit never trips here, but an operator can open or disable it."""

    __slots__ = ("_admission", "_choice", "_copy", "_pool", "_tries_left")

    def __init__(self, attempt: Attempt, pool: Pool) -> None:
        super().__init__(attempt)
        self._pool, self._tries_left = pool, pool.tries
        self._copy: PoolCopy = attempt.pool_copy(pool)
        self._admission: Admission | None = None  # The action's own, until it is finished.
        self._choice: ExecutorChoice | None = None

    def ahead(self) -> list[Role]:
        backup: list[Role] = ["backup"]
        return backup * (self._choice.count_left(self._tries_left) if self._choice else 0) + super().ahead()

    async def first(self) -> Target:
        attempt, breaker = self._attempt, self._attempt.breaker
        if not self._copy.first_look.done():  # The three reads of a first call then take the time of one.
            likely = ExecutorChoice(attempt, self._copy, observe_only=False).first_if_healthy
            if likely:
                self._copy.breaker(likely.name).read_ahead()
        admission = await self._admit(breaker)
        own = self._target("executor", breaker, admission, attempt.worker.origin)
        if own.skipped:
            return own
        self._admission = admission if admission.admitted else None
        if not self._copy.first_look.done():
            began = attempt.now()
            await asyncio.wait([self._copy.first_look], timeout=self._patience())
            self._waited += attempt.now() - began
        choice = self._choice = ExecutorChoice(attempt, self._copy, observe_only=self.mode != "enforce")
        target = await self._next_executor(choice)
        if target is None and self._pool.all_excluded == "use_all":
            choice.start_over_with_all()
            target = await self._next_executor(choice)
        if target:
            return target
        if choice.first_if_healthy is None:
            return replace(own, skipped=Skipped(NO_EXECUTOR))
        wait = self._copy.next_probe_in()
        return replace(own, admission=replace(admission, state="open"), skipped=Skipped(CIRCUIT_OPEN, wait))

    async def next(self, role: Role) -> Target | None:
        if role == "backup" and self._choice:
            return await self._next_executor(self._choice)
        return await super().next(role)

    def close(self, *, answered: bool) -> None:
        attempt, admission, self._admission = self._attempt, self._admission, None
        self._choice = None
        if admission:
            if answered:
                attempt.breaker.durations.add(attempt.now() - attempt.budget.began)
            attempt.breaker.finish(admission, attempt.now(), "good" if answered else "neutral")

    async def _next_executor(self, choice: ExecutorChoice) -> Target | None:
        while executor := choice.take():
            breaker = self._copy.breaker(executor.name)
            admission = await self._admit(breaker)
            if admission.admitted or choice.ignores_health:
                if not admission.admitted and self.mode == "shadow":
                    breaker.count_skip(shadow=True)
                self._tries_left -= 1
                role: Role = "executor" if executor == choice.first_if_healthy else "backup"
                arguments, origin = self._attempt.input.args, self._attempt.worker.origin
                return Target(role, self.mode, breaker, admission, arguments, origin, executor=executor)
        return None
