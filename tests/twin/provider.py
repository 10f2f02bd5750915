"""The models. A request's luck depends on its call and attempt alone, so both sides of a comparison share it."""

import asyncio
import math
import random
from dataclasses import dataclass

import httpx

FIRST_MODEL = "first"
BAD_WORKER = "w1"
ANSWER = "An answer."

_URL = httpx.Request("POST", "http://127.0.0.1/v1/chat/completions")  # Nothing is sent.
_HANG_SECONDS = 600  # When a client gives up.
_PIECE_SECONDS = 1.0
_STATUSES = {"error": 503, "rate limit": 429, "invalid": 400}


@dataclass
class Request:
    call: int
    attempt: int
    model: str
    began: float
    reply: str  # "answer", "blank", "error", "invalid", "rate limit" or "hang".
    takes: float
    asked_wait: int  # Its Retry-After, or 0.
    worker: str
    ended: float = math.inf

    @property
    def is_paid(self):
        return self.reply in ("answer", "blank", "hang")


class Provider:
    def __init__(self, setup, clock):
        self.requests = []
        self._setup, self._clock = setup, clock
        self._quotas = {}
        luck = random.Random(f"provider/{setup.seed}")
        self._says_when = luck.random() < 0.5  # Whether a rate limit has a Retry-After.
        self._quota = luck.choice([1, 3] if setup.trouble.endswith("second") else [6, 20])
        self._usual = 30 if setup.long_calls else luck.choice([0.3, 2])

    async def ask(self, call, attempt, model, worker, on_piece):
        """An answer comes in pieces, as a stream does."""
        now, luck = self._clock(), random.Random(f"{self._setup.seed}/{call}/{attempt}")
        takes = self._usual * luck.uniform(0.5, 1.5)
        reply, wait = "answer", 0
        is_on_bad_worker = self._setup.trouble == "one bad worker" and worker == BAD_WORKER
        if is_on_bad_worker:
            reply, takes = ("blank", takes) if self._setup.bad_worker_gets == "blank" else ("error", 0.05)
        elif model != FIRST_MODEL and self._setup.backups_reject:
            reply, takes = "invalid", 0.05
        elif model == FIRST_MODEL or self._setup.hits_backups:
            reply, takes, wait = self._trouble(now, call, model, luck, takes)
        wait = math.ceil(wait) if self._says_when else 0
        self.requests.append(request := Request(call, attempt, model, now, reply, takes, wait, worker))
        try:
            while (left := now + takes - self._clock()) > 0:
                if reply != "hang":
                    on_piece()
                await asyncio.sleep(left if reply == "hang" else min(left, _PIECE_SECONDS))
        finally:
            request.ended = self._clock()
        if reply == "hang":
            raise httpx.ReadTimeout("", request=_URL)
        if is_on_bad_worker and self._setup.bad_worker_gets is None:
            raise httpx.ConnectError("", request=_URL)
        if reply in _STATUSES:
            headers = {"retry-after": str(wait)} if wait else {}
            status = self._setup.bad_worker_gets if is_on_bad_worker else _STATUSES[reply]
            httpx.Response(status, headers=headers, request=_URL).raise_for_status()
        return ANSWER if reply == "answer" else ""

    def _trouble(self, now, call, model, luck, takes):
        """The reply, the time that it takes, and the wait that it asks for."""
        setup, chance = self._setup, luck.random()
        is_outage = setup.outage[0] < now < setup.outage[1]
        match setup.trouble:
            case "slow" if chance < 0.3:
                return "answer", setup.timeout * luck.uniform(0.5, 0.9), 0
            case "blips" if now % 20 > 18:
                return "error", 0.05, 0
            case "partial errors" if chance < 0.15:
                return "error", 0.05, 0
            case "quota by the second" if wait := self._wait_for_quota(now, model, 1):
                return "rate limit", 0.05, wait
            case "quota by the minute" if wait := self._wait_for_quota(now, model, 60):
                return "rate limit", 0.05, wait
            case "no quota at all":
                return "rate limit", 0.05, 0
            case "blank" if is_outage:
                return "blank", takes, 0
            case "one caller blank" if is_outage and call % setup.callers == 0:
                return "blank", takes, 0
            case "bad deploy" if is_outage:
                return "invalid", 0.05, 0
            case "dead" if is_outage:
                return "error", 0.05, 0
            case "hung" if is_outage:
                return "hang", _HANG_SECONDS, 0
        return "answer", takes, 0

    def _wait_for_quota(self, now, model, period):
        key = model, now // period
        self._quotas[key] = self._quotas.get(key, 0) + 1
        return period - now % period if self._quotas[key] > self._quota else 0
