"""How an operator's request can fail."""


class NoWorkerError(TimeoutError):
    """No worker carried out a command. The message says whether it is stored for the next one."""


class RefusedError(ValueError):
    """The command is well formed, but does not fit the state of its circuit, pool or review."""


class UnknownReviewError(ValueError):
    """There is no review with this id."""


class CodecEndpointError(ConnectionError):
    """The codec server cannot be used at all, as opposed to failing on one payload."""
