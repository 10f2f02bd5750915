"""Ends the retries of a request that can never succeed, each of which may be paid for."""

from __future__ import annotations

from datetime import timedelta

from temporalio import activity
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client
from temporalio.exceptions import ApplicationError

_SURELY_FITS = 256 * 1024
_USUAL_LIMIT = 2 * 1024 * 1024  # For a server that does not say.


def request_too_long(info: activity.Info) -> ApplicationError:
    return ApplicationError(
        f"The request of {info.activity_type} is too long for the model, so attempt {info.attempt} was the "
        "last. Shorten it, or use a model with a higher limit",
        type="TripgateRequestTooLong",
        non_retryable=True,
    )


def is_long_text(value: object) -> bool:
    return isinstance(value, str | bytes) and len(value) > _SURELY_FITS


async def refuse_if_too_large(value: object, client: Client, info: activity.Info) -> None:
    """Temporal rejects such a result only after the activity has returned, and then tries again."""
    converter = client.data_converter
    if converter.external_storage:
        return
    try:
        payloads = activity.payload_converter().to_payloads([value])
        if payloads[0].ByteSize() <= _SURELY_FITS:
            return
        if converter.payload_codec:
            payloads = await converter.payload_codec.encode(payloads)
        described = await client.workflow_service.describe_namespace(
            DescribeNamespaceRequest(namespace=client.namespace), timeout=timedelta(seconds=2)
        )
    except Exception:
        return  # In doubt, Temporal decides.
    size = payloads[0].ByteSize()
    limit = described.namespace_info.limits.blob_size_limit_error or _USUAL_LIMIT
    if size > limit:
        raise ApplicationError(
            f"The result of {info.activity_type} has {size:,} bytes and Temporal takes {limit:,}, so attempt "
            f"{info.attempt} was the last. Ask for less, or store the answer and return a reference to it",
            type="TripgateAnswerTooLarge",
            non_retryable=True,
        )
