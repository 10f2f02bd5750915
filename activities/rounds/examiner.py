"""The activities that see tasks and answers. Their worker has the user's converter and codec."""

from __future__ import annotations

import asyncio
import dataclasses
import secrets
from random import SystemRandom

from temporalio import activity
from temporalio.exceptions import ApplicationError

from tripgate.activities.background import logger
from tripgate.activities.fleet.gateway import TemporalGateway
from tripgate.activities.integrations.heartbeats import heartbeats
from tripgate.activities.pools.commands import read_pool
from tripgate.activities.rounds.scoreboard_client import read_standings
from tripgate.activities.rounds.setup import Function, Setup, invoke
from tripgate.circuits.faults.frames import calls_in
from tripgate.circuits.judging import NoOp
from tripgate.circuits.policy import seconds
from tripgate.routing.pool import Executor
from tripgate.routing.rounds import consensus, groups, protocol
from tripgate.routing.rounds.checks import grade
from tripgate.routing.rounds.groups import Candidate
from tripgate.routing.rounds.protocol import (
    Answered,
    Challenge,
    Findings,
    Graded,
    Group,
    Plan,
    Rerun,
    Ruling,
    Seat,
    Standings,
)
from tripgate.routing.rounds.rules import MAX_EXECUTORS
from tripgate.routing.rounds.tasks import Answer, Assignment, Task

_random = SystemRandom()  # No executor can tell whether it will audit.
_RULING_SECONDS = 10  # Within the slack that the workflow allows a rerun.


class Examining:
    def __init__(self, setup: Setup, gateway: TemporalGateway) -> None:
        self._setup = setup
        self._gateway = gateway
        self._rules = setup.rules
        self._checks = setup.checks

    def all(self) -> list[Function]:
        return [self.plan, self.prepare, self.call, self.score, self.rerun]

    @activity.defn(name=protocol.PLAN_ACTIVITY)
    async def plan(self) -> Plan:
        rules, cap = self._rules, seconds("cap", self._rules.cap)
        async with asyncio.timeout(min(protocol.STEP_SECONDS, cap)):
            members, standings = await self._members()
            tasks = await invoke(self._setup.fetch, groups.spread(rules, _random))
        if not isinstance(tasks, list | tuple) or not all(isinstance(task, Task) for task in tasks):
            raise ApplicationError("fetch must return a list of Task", type="NotTasks", non_retryable=True)
        picked = await invoke(lambda: [self._group(task, members) for task in tasks[: rules.tasks]])
        return Plan(
            [group for group in picked if group],
            [member.executor.name for member in members],
            cap,
            seconds("rerun_deadline", rules.rerun_deadline),
            refused_tasks=picked.count(None),
            queue_is_full=standings.queue_is_full,
        )

    @activity.defn(name=protocol.PREPARE_ACTIVITY)
    async def prepare(self, task: Task) -> Challenge:
        nonce = secrets.token_bytes(32)
        try:
            async with asyncio.timeout(protocol.STEP_SECONDS):
                prompt, probe = await invoke(self._checks.prepare, task, nonce)
            if not (isinstance(prompt, str) and isinstance(probe, str) and probe):
                raise TypeError("prepare must return a prompt and a probe, both strings")
            if _size([prompt, probe]) > self._rules.max_bytes:
                raise ValueError(f"the prepared prompt is over {self._rules.max_bytes:,} bytes")
        except Exception as error:
            # The other tasks' calls are out already, and the round should not wait for this one's retries.
            raise ApplicationError(
                "Preparing the task failed", type="NotPrepared", non_retryable=True
            ) from error
        return Challenge(task, prompt, nonce.hex(), probe)

    @activity.defn(name=protocol.CALL_ACTIVITY)
    async def call(self, challenge: Challenge, seat: Seat) -> Graded:
        # A round's replies share one payload, which has no room for a `meta` in each.
        bare = dataclasses.replace(seat, joined=None)
        return await self._examine(self._setup.call, challenge, bare, self._executor(seat))

    @activity.defn(name=protocol.SCORE_ACTIVITY)
    async def score(self, answered: list[Answered]) -> Findings:
        panels = await invoke(lambda: [self._panel(each) for each in answered])
        setup = self._setup
        return consensus.findings(
            panels,
            self._rules,
            has_reference=setup.reference is not None,
            reference_name=setup.reference_name,
        )

    @activity.defn(name=protocol.RERUN_ACTIVITY)
    async def rerun(self, job: Rerun) -> list[tuple[str, Ruling]]:
        deadline = seconds("rerun_deadline", self._rules.rerun_deadline)
        due = asyncio.get_running_loop().time() + deadline + _RULING_SECONDS
        graded = None if self._setup.reference is None else await self._ask_reference(job, deadline)
        try:
            async with asyncio.timeout_at(due):
                with heartbeats(protocol.HEARTBEAT_SECONDS):
                    ruled: list[tuple[str, Ruling]] = await invoke(
                        consensus.rulings, job, graded, self._checks, self._rules
                    )
        except Exception as error:  # Another attempt would pay for the reference again.
            logger.error("In a rerun of %s, comparing answers raised %s", self._setup.key, _name(error))
            return job.inconclusive()
        return ruled

    async def _ask_reference(self, job: Rerun, deadline: float) -> Graded:
        setup, reference = self._setup, self._setup.reference
        seat = Seat(setup.reference_name or "reference", "reference", deadline)
        executor = reference if isinstance(reference, Executor) else self._executor(seat)
        graded = await self._examine(
            reference if callable(reference) else setup.call, job.challenge, seat, executor
        )
        if graded.outcome != "valid":
            raise ApplicationError(
                f"The reference's reply was {graded.outcome}",
                graded.why,  # As a detail, which the codec encodes: the user's own check may quote the answer.
                type="ReferenceFault",
                non_retryable=graded.outcome != "failed",
            )
        return graded

    async def _members(self) -> tuple[list[Candidate], Standings]:
        key = self._setup.key
        view, standings = await asyncio.gather(
            read_pool(self._gateway, key), read_standings(self._gateway, key)
        )
        members = groups.candidates(self._setup.pool, view, standings)
        if len(members) > MAX_EXECUTORS:
            message = f"Rounds take a pool of at most {MAX_EXECUTORS} executors"
            raise ApplicationError(message, type="PoolTooLarge", non_retryable=True)
        return members, standings

    def _group(self, task: Task, members: list[Candidate]) -> Group | None:
        rules = self._rules
        try:
            if task.type not in rules.types:
                problem = f"its type {task.type[:100]!r} is not among the types in the rules"
            elif _size(task) > rules.max_bytes:
                problem = f"it is over {rules.max_bytes:,} bytes"
            elif seats := groups.pick(task, self._eligible(task, members), rules, _random):
                return Group(task, seats)
            else:
                problem = "no executor can take it"
        except Exception as error:
            problem = f"storing it, or asking who is eligible, raised {type(error).__name__}"
        logger.warning("A round of %s skips a task: %s", self._setup.key, problem)
        return None

    def _eligible(self, task: Task, members: list[Candidate]) -> list[Candidate]:
        return [member for member in members if self._checks.eligible(task, member.executor)]

    def _executor(self, seat: Seat) -> Executor:
        return groups.with_meta(self._setup.declared(seat.executor), seat.executor, seat.joined)

    async def _examine(self, call: Function, challenge: Challenge, seat: Seat, executor: Executor) -> Graded:
        nonce, loop = bytes.fromhex(challenge.nonce), asyncio.get_running_loop()
        assignment = Assignment(
            executor, challenge.prompt, challenge.task, seat.role, seat.deadline, nonce, challenge.probe
        )
        due = loop.time() + seat.deadline
        try:
            async with asyncio.timeout_at(due):
                with heartbeats(protocol.HEARTBEAT_SECONDS):
                    output = await invoke(call, assignment)
        except NoOp as error:
            return Graded(seat, "invalid", error.signature)
        except Exception as error:
            if loop.time() < due and not isinstance(error, TimeoutError):
                logger.warning(
                    "In a round of %s, calling %r raised %s", self._setup.key, seat.executor, _name(error)
                )
                return Graded(seat, "failed", _name(error))
            return Graded(seat, "late")
        if loop.time() > due:
            return Graded(seat, "late")
        answer = output if isinstance(output, Answer) else Answer(output)
        try:
            graded: Graded = await invoke(grade, self._checks, assignment, seat, answer)
        except Exception as error:
            logger.error("In a round of %s, a check raised %s", self._setup.key, _name(error))
            return Graded(seat, "unchecked", _name(error))
        try:
            if _size(graded.value) > self._rules.max_bytes:
                return Graded(seat, "invalid", f"over {self._rules.max_bytes:,} bytes")
        except Exception:
            return Graded(seat, "invalid", "the converter cannot store it")
        return graded

    def _panel(self, answered: Answered) -> consensus.Panel:
        try:
            return consensus.Panel(answered, self._checks, self._rules)
        except Exception as error:
            logger.error("In a round of %s, comparing answers raised %s", self._setup.key, _name(error))
            replies = [
                Graded(reply.seat, "unchecked", _name(error)) if reply.outcome == "valid" else reply
                for reply in answered.replies
            ]
            return consensus.Panel(dataclasses.replace(answered, replies=replies), self._checks, self._rules)


def _size(value: object) -> int:
    return len(activity.payload_converter().to_payloads([value])[0].data)


def _name(error: Exception) -> str:
    """The type and where it was raised. The message may quote a task or an answer."""
    calls = calls_in(error)
    return type(error).__name__ + (f" in {calls[-1].function}" if calls else "")
