"""What the name of an exception's class says."""

from tripgate.circuits.faults import fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.judging import signatures


def _table(groups: dict[Fault, str]) -> dict[str, Fault]:
    return {name: result for result, names in groups.items() for name in names.split()}


# Trusted only for classes of a model SDK or an HTTP client. The most derived name decides.
WITHOUT_RESPONSE = _table({
    fault.TIMEOUT: "APITimeoutError TimeoutException Timeout TimeoutError ConnectTimeout ConnectTimeoutError "
    "ReadTimeout ReadTimeoutError WriteTimeout PoolTimeout ServerTimeoutError",
    fault.UNREACHABLE: "APIConnectionError TransportError NetworkError ConnectError ReadError WriteError "
    "ConnectionError ProtocolError RemoteProtocolError ProxyError NewConnectionError MaxRetryError URLError "
    "ClientConnectionError ClientPayloadError ChunkedEncodingError IncompleteRead HTTPClientError SSLError "
    "WebSocketConnectionClosedError",
    fault.BAD_RESPONSE: "APIResponseValidationError UnknownApiResponseError DecodingError ContentTypeError "
    "ContentDecodingError BadStatusLine JSONDecodeError",
    fault.SERVER_ERROR: "RetryError",
    fault.RATE_LIMITED: "RouterRateLimitError RouterRateLimitErrorBasic",
    fault.OUT_OF_CREDIT: "BudgetExceededError",
    fault.KEY_REJECTED: "NoCredentialsError CredentialsError",
    fault.CUT_OFF: "LengthFinishReasonError",
    fault.EMPTY: "ModelEmptyResponseError",
    fault.FILTERED: "ContentFilterFinishReasonError ContentFilterError GuardrailRaisedException "
    "BlockedPiiEntityError",
    fault.BAD_REQUEST: "UnsupportedProtocol LocalProtocolError InvalidURL ParamValidationError",
})  # fmt: skip

# Trusted only for a framework's classes, and only if the SDK's own error is not beneath.
OF_FRAMEWORKS = _table({
    fault.TIMEOUT: "ModelTimeoutError",
    fault.UNREACHABLE: "ModelConnectionError ModelNetworkException IncompleteStreamError",
    fault.RATE_LIMITED: "ModelRateLimitError ModelThrottledException",
    fault.OVERLOADED: "ModelUnavailableError",
    fault.SERVER_ERROR: "ModelServerError",
    fault.OUT_OF_CREDIT: "ModelQuotaExceededError",
    fault.KEY_REJECTED: "ModelAuthenticationError ModelPermissionDeniedError",
    fault.BAD_RESPONSE: "ModelInvalidResponseError",
    fault.CUT_OFF: "IncompleteOutputException MaxTokensReachedException OutputTokenLimitExceeded",
    fault.REFUSED: "ModelRefusalError",
    fault.TOO_LONG: "ContextOverflowError ContextWindowOverflowException ModelContextWindowExceededError",
})  # fmt: skip

# Database drivers share these names (PEP 249).
DATABASE = frozenset({"DatabaseError", "OperationalError", "InterfaceError", "IntegrityError"})

# For a wrapper that kept only the name. Names that storage clients use too, such as ConnectionError,
# ClientError and ThrottlingException, are left out.
NAME_ALONE = _table({
    fault.TIMEOUT: "APITimeoutError TimeoutError ConnectTimeout ReadTimeout WriteTimeout PoolTimeout "
    "RequestTimeoutError GatewayTimeoutError ModelTimeoutException",
    fault.UNREACHABLE: "APIConnectionError ConnectError ReadError WriteError RemoteProtocolError "
    "ClientConnectorError ServerDisconnectedError",
    fault.RATE_LIMITED: "RateLimitError RouterRateLimitError RouterRateLimitErrorBasic ModelThrottledException",
    fault.OVERLOADED: "OverloadedError ServiceUnavailableError ModelNotReadyException",
    fault.SERVER_ERROR: "InternalServerError ServerError ModelErrorException ModelStreamErrorException",
    fault.KEY_REJECTED: "AuthenticationError PermissionDeniedError",
    fault.OUT_OF_CREDIT: "PaymentRequiredError",
    fault.BAD_RESPONSE: "APIResponseValidationError UnknownApiResponseError",
    fault.CUT_OFF: "LengthFinishReasonError",
    Fault("failed", signatures.UNNAMED, noop=True): "NoOp",
    fault.FILTERED: "ContentFilterFinishReasonError ContentPolicyViolationError",
    fault.TOO_LONG: "ContentTooLargeError ContextWindowExceededError ContextWindowOverflowException",
    fault.BAD_REQUEST: "BadRequestError UnprocessableEntityError NotFoundError ConflictError",
    fault.CANCELLED: "CancelledError",
    fault.STORAGE: " ".join(DATABASE),
})  # fmt: skip
