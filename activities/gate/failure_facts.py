"""Gathers what the person on call will want to know of a failed call."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from opentelemetry import trace
from temporalio import activity

from tripgate.activities.gate.prices import Prices
from tripgate.activities.gate.running import activity_call
from tripgate.activities.gate.worker_facts import WorkerFacts
from tripgate.circuits.cost import NO_USAGE
from tripgate.circuits.failures import MAX_ID_BYTES, FailureDetails
from tripgate.circuits.faults.exceptions import chain_of
from tripgate.circuits.faults.frames import calls_in
from tripgate.circuits.faults.held import as_response, is_message
from tripgate.circuits.faults.responses import http_status
from tripgate.circuits.judging.receipts import Receipt, model_name, receipt_of

_MOST_FRAMES = 12
_MOST_VARIABLES = 100


def failure_of(
    now: float,
    signature: str,
    *,
    value: object,
    error: BaseException | None,
    answered: bool,
    model: str | None,
    info: activity.Info | None,
    prices: Prices,
    worker: WorkerFacts,
) -> FailureDetails:
    """`answered` says that the model responded, and so billed. Without `info`, no id is recorded."""
    receipt = _receipt(value, error) if answered or value is not None else Receipt()
    receipt = replace(receipt, model=receipt.model or model_name(model))
    is_metered = receipt.input_tokens or receipt.output_tokens
    failure = FailureDetails(
        now,
        signature,
        model=receipt.model,
        http_status=http_status(chain_of(error)) if error else None,
        usage=prices.usage_of(receipt) if is_metered else None if answered else NO_USAGE,
        worker=worker.identity,
        build=worker.build,
    )
    if info is None:
        return failure
    span = trace.get_current_span().get_span_context()
    fits = len((info.workflow_id or "").encode()) <= MAX_ID_BYTES
    return replace(
        failure,
        workflow_id=info.workflow_id if fits else None,
        run_id=info.workflow_run_id,
        trace_id=trace.format_trace_id(span.trace_id) if span.is_valid and span.trace_flags.sampled else None,
    )


def _receipt(value: object, error: BaseException | None) -> Receipt:
    named = Receipt()
    try:
        for response in _responses(value, error):
            if (receipt := receipt_of(response)).input_tokens or receipt.output_tokens:
                return receipt
            named = named if named.model else receipt
    except Exception:  # Nothing here is worth failing a call for.
        pass
    return named


def _responses(value: object, error: BaseException | None) -> Iterator[object]:
    """The result, or else the latest response in the variables of the code that raised, or of the activity."""
    yield value
    calls = [call for each in (chain_of(error) if error else ()) for call in calls_in(each)]
    for call in filter(None, [*calls[::-1][:_MOST_FRAMES], activity_call.get()]):
        # A message among the arguments is an earlier turn, whose usage is not this call's.
        given = call.parameters
        for name, variable in list(call.variables().items())[:_MOST_VARIABLES][::-1]:
            response = as_response(variable)
            if response is not None and not (name in given and name != "response" and is_message(response)):
                yield response
