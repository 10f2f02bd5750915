"""The scoreboard's memo and its next run's input, within Temporal's limits in bytes."""

from __future__ import annotations

import dataclasses

from tripgate.activities import memos
from tripgate.activities.memos import MEMO_BYTES, compact, raw
from tripgate.activities.wire import to_json
from tripgate.routing.rounds.protocol import STANDINGS_MEMO, Standings
from tripgate.routing.rounds.scoreboard import Scoreboard
from tripgate.workflows.budgets import Memo


def standings_memo(standings: Standings) -> Memo:
    if len(data := compact(standings, defaults=False)) > MEMO_BYTES:
        head = memos.changed_fields(dataclasses.replace(standings, executors={}, weights={}, recent=[]))
        if len(data := compact({**head, memos.PACKED: memos.pack(data)})) > MEMO_BYTES:
            data = compact({**head, memos.PARTIAL: True})
    return {STANDINGS_MEMO: raw(data)}


def handed_over(board: Scoreboard) -> Scoreboard:
    if len(to_json(board)) <= memos.PAYLOAD_BYTES:
        return board
    return Scoreboard(board.component, board.action, packed=memos.pack(memos.compact(board)))
