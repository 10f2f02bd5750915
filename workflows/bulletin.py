"""The list of circuits that changed last.

Workers wait on this one history instead of reading each circuit's memo, so their background traffic does not
grow with the number of keys.
"""

from __future__ import annotations

from temporalio import workflow

from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.changes import ChangeList
from tripgate.circuits.sync.protocol import QUIET_SECONDS
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.inputs import guarded


@workflow.defn(name=protocol.BULLETIN_WORKFLOW)
class BulletinWorkflow:
    def __init__(self) -> None:
        self._posted: list[str] = []

    @workflow.run
    async def run(self, carried: ChangeList | None) -> None:
        board = carried or ChangeList(epoch=workflow.info().run_id)
        workflow.set_current_details("Tells Tripgate's workers which circuits have changed.")
        wakeup, ends_at = Wakeup(), workflow.time() + QUIET_SECONDS
        while True:
            if self._posted:
                board = board.after(workflow.time(), self._posted)
                self._posted = []
                workflow.upsert_memo({protocol.BOARD_MEMO: board})
                ends_at = workflow.time() + QUIET_SECONDS
            if workflow.time() >= ends_at:
                return
            if history_is_long():
                workflow.continue_as_new(board, memo={protocol.BOARD_MEMO: board})
            wakeup.set(ends_at, "End if nothing changes")
            await workflow.wait_condition(lambda: bool(self._posted) or wakeup.rang)

    @workflow.signal(name=protocol.POST_SIGNAL, description="Used by circuits: these workflows changed.")
    @guarded
    def post(self, workflow_ids: list[str] | None = None) -> None:
        self._posted += workflow_ids or []
