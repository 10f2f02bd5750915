"""The names and messages of verification rounds. Histories store them: add fields, never change one."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from tripgate.circuits.keys import CircuitKey, readable_id
from tripgate.routing.rounds.rules import MAX_EXECUTORS, Rules
from tripgate.routing.rounds.tasks import Role, Task
from tripgate.routing.sanity import require

FORMAT = 1
STEP_SECONDS = 30  # For the user's code to fetch tasks, prepare one, or take the weights.
HEARTBEAT_SECONDS = 3
_NAMES_BYTES = 400_000  # More than any pool's.

ROUND_WORKFLOW = "TripgateRound"
RERUNS_WORKFLOW = "TripgateReruns"
SCOREBOARD_WORKFLOW = "TripgateScoreboard"

PLAN_ACTIVITY = "tripgate.rounds.plan"
PREPARE_ACTIVITY = "tripgate.rounds.prepare"
CALL_ACTIVITY = "tripgate.rounds.call"
SCORE_ACTIVITY = "tripgate.rounds.score"
REPORT_ACTIVITY = "tripgate.rounds.report"
RERUN_ACTIVITY = "tripgate.rounds.rerun"
REPORT_RERUNS_ACTIVITY = "tripgate.rounds.report_reruns"
STEER_ACTIVITY = "tripgate.rounds.steer_pool"
PUBLISH_ACTIVITY = "tripgate.rounds.publish"

ROUND_SIGNAL = "round"
RERUNS_SIGNAL = "reruns"
PARDON_SIGNAL = "pardon"
TURN_SIGNAL = "take_turn"
STANDINGS_MEMO = "standings"

# Only the first three are scored. The last two are faults of the network or of the user's own checks.
Outcome = Literal["valid", "invalid", "violation", "late", "failed", "unchecked"]
Ruling = Literal["passed", "failed", "wrong digest", "inconclusive"]


def rounds_id(key: CircuitKey) -> str:
    """The task queue of a pool's rounds, the id of their schedule, and the start of each round's id."""
    return readable_id("tripgate-rounds", key.component, key.action)


def scoreboard_id(key: CircuitKey) -> str:
    """The scoreboard's workflow id, and its task queue."""
    return readable_id("tripgate-scoreboard", key.component, key.action)


# These hold tasks and answers. They travel only through the user's converter and codec.


@dataclass(frozen=True)
class Seat:
    executor: str
    role: Role
    deadline: float
    trust: float = 1
    joined: dict[str, Any] | None = None  # The `meta` of an executor that was added at run time.


@dataclass(frozen=True)
class Group:
    task: Task
    seats: list[Seat]


@dataclass(frozen=True)
class Plan:
    groups: list[Group]
    members: list[str]
    cap: float
    rerun_deadline: float
    refused_tasks: int = 0
    queue_is_full: bool = False
    format: int = FORMAT


@dataclass(frozen=True)
class Challenge:
    task: Task
    prompt: str
    nonce: str  # In hex.
    probe: str


@dataclass(frozen=True)
class Graded:
    seat: Seat
    outcome: Outcome
    why: str = ""
    quality: float = 0
    value: Any = None
    digest: str | None = None


@dataclass(frozen=True)
class Answered:
    challenge: Challenge
    replies: list[Graded]


@dataclass(frozen=True)
class Rerun:
    """One call to the reference, which settles every reply listed."""

    challenge: Challenge
    replies: list[Graded]
    consensus: Graded | None = None  # Only 0.1.0 sets it.
    # What each unsettled reply added to its executor's score for the round, and for the task's type.
    on_credit: dict[str, tuple[float, float]] = field(default_factory=dict)

    def forfeits(self, rulings: list[tuple[str, Ruling]]) -> list[Forfeit]:
        return [
            Forfeit(name, self.challenge.task.type, *self.on_credit[name])
            for name, ruling in rulings
            if ruling in ("failed", "wrong digest") and name in self.on_credit
        ]

    def inconclusive(self) -> list[tuple[str, Ruling]]:
        return [(reply.seat.executor, "inconclusive") for reply in self.replies]


@dataclass(frozen=True)
class Reruns:
    jobs: list[Rerun]
    deadline: float
    format: int = FORMAT


@dataclass(frozen=True)
class Findings:
    marks: dict[str, Marks]
    reruns: list[Rerun]


# These hold only names and numbers, and the scoreboard keeps them as plain JSON.


@dataclass
class Marks:
    """One executor's round."""

    scores: dict[str, list[float]] = field(default_factory=dict)  # By task type.
    outcomes: dict[str, int] = field(default_factory=dict)
    leaning: tuple[float, float] | None = (
        None  # Agreement with its closest fellow primary, and with auditors.
    )
    leaning_is_a_vote: bool = False  # No known answer says that the auditors were right.
    outvoted: int = 0

    def check(self) -> None:
        shares = [*(score for scores in self.scores.values() for score in scores), *(self.leaning or ())]
        require(all(0 <= round(share, 6) <= 1 for share in shares), "a score is out of range")
        require(all(self.scores.values()), "a type has no scores")
        require(self.outcomes.keys() <= set(get_args(Outcome)), "an outcome is unknown")


@dataclass(frozen=True)
class Batch:
    """A round's reruns in the queue. The workflow with this id holds the jobs."""

    id: str
    jobs: int
    round: int = 0  # Set by the scoreboard.

    def check(self) -> None:
        require(bool(self.id), "the reruns have no id")


@dataclass(frozen=True)
class RoundReport:
    id: str
    tasks: int = 0
    skipped_tasks: int = 0
    note: str = ""
    marks: dict[str, Marks] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)
    reruns: Batch | None = None
    rules: Rules = field(default_factory=Rules)
    has_receiver: bool = False
    format: int = FORMAT

    def check(self) -> None:
        require(len(self.members) <= MAX_EXECUTORS, "there are too many members")
        require(len(json.dumps(self.members)) <= _NAMES_BYTES, "the members' names are too long")
        require(self.marks.keys() <= set(self.members), "one who is no member has marks")


@dataclass(frozen=True)
class Forfeit:
    """What a reply had added to its executor's round, before a rerun showed it to be wrong."""

    executor: str
    type: str
    of_round: float
    of_type: float

    def check(self) -> None:
        require(0 <= self.of_round <= 1 and 0 <= self.of_type <= 1, "a forfeit is out of range")


@dataclass(frozen=True)
class RerunReport:
    id: str
    rulings: list[tuple[str, Ruling]]
    trusted: bool = False  # Whether the user chose the reference.
    format: int = FORMAT
    forfeits: list[Forfeit] = field(default_factory=list)


@dataclass(frozen=True)
class Publication:
    round: int
    weights: dict[str, float]
    format: int = FORMAT


@dataclass(frozen=True)
class RoundSummary:
    id: str
    at: float
    tasks: int
    skipped_tasks: int
    outcomes: dict[str, int]
    reruns: int
    note: str = ""


@dataclass(frozen=True)
class Standing:
    """An executor's record. `score` is None until it has answered in a round."""

    score: float | None = None
    type_scores: dict[str, float] = field(default_factory=dict)
    flags: int = 0
    barred: bool = False
    unanswered: int = 0  # Calls since it last answered.
    outcomes: dict[str, int] = field(default_factory=dict)
    reruns: dict[str, int] = field(default_factory=dict)
    outvoted: int = 0  # Replies that most of the others contradicted. It costs nothing.


@dataclass(frozen=True)
class Standings:
    """What a pool's rounds have found.

    `weights` are those of round `weights_round`. `settled` says that no rerun is queued, and that every
    finding has been handed to the pool and to the receiver of weights.
    """

    component: str
    action: str
    rounds: int = 0
    executors: dict[str, Standing] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)
    weights_round: int = 0
    publish_failures: int = 0
    queued_reruns: int = 0
    queue_is_growing: bool = False
    queue_is_full: bool = False
    lost_reruns: int = 0
    settled: bool = True
    recent: list[RoundSummary] = field(default_factory=list)
    format: int = FORMAT
