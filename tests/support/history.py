from temporalio.api.enums.v1 import EventType


async def runs(client, workflow_id):
    """Every run's history, oldest first, back through continue-as-new."""
    histories, run_id = [], None
    while True:
        histories.insert(0, await client.get_workflow_handle(workflow_id, run_id=run_id).fetch_history())
        run_id = histories[0].events[0].workflow_execution_started_event_attributes.continued_execution_run_id
        if not run_id:
            return histories


def of_type(histories, name):
    kind = EventType.Value(f"EVENT_TYPE_{name}")
    return [event for history in histories for event in history.events if event.event_type == kind]
