"""Whose an exception is, going by the modules of its class and its traceback. Nothing is imported."""

import re
from typing import Literal

from tripgate.circuits.faults.frames import Call, calls_in
from tripgate.circuits.judging.fields import get, get_text

Origin = Literal["model", "http", "storage"]

_MODEL_SDKS = (
    "openai anthropic google.genai google.generativeai vertexai ollama litellm mistralai cohere groq "
    "together pydantic_ai.exceptions"
)
_FRAMEWORKS = (
    "langchain",
    "llama_index.",
    "instructor.",
    "pydantic_ai.",
    "strands.",
    "google.adk.",
    "agents.",
)
_HTTP_CLIENTS = (
    "httpx httpx2 httpcore httpcore2 aiohttp requests urllib3 urllib.request urllib.error http.client"
)
_STORAGE_DRIVERS = (
    "sqlite3 aiosqlite sqlalchemy psycopg psycopg2 psycopg_pool asyncpg pg8000 pymysql MySQLdb mysql "
    "aiomysql asyncmy pyodbc oracledb duckdb django.db peewee tortoise pymongo motor cassandra neo4j "
    "clickhouse_connect clickhouse_driver redis valkey aioredis pymemcache aiomcache elasticsearch "
    "elastic_transport opensearchpy qdrant_client chromadb pinecone weaviate pymilvus postgrest minio "
    "s3transfer google.cloud.storage google.cloud.firestore google.cloud.bigquery azure.storage azure.cosmos"
)
_ORIGINS: dict[str, Origin] = {
    **dict.fromkeys(_MODEL_SDKS.split(), "model"),
    **dict.fromkeys(_HTTP_CLIENTS.split(), "http"),
    **dict.fromkeys(_STORAGE_DRIVERS.split(), "storage"),
}
_AWS_SDKS = ("botocore.", "aiobotocore.")
_BEDROCK_OPERATIONS = (
    "Converse", "InvokeModel", "InvokeAgent", "InvokeInlineAgent", "InvokeFlow", "RetrieveAndGenerate",
    "ApplyGuardrail", "StartAsyncInvoke",
)  # fmt: skip
_BEDROCK_URL = re.compile(r"//bedrock(?:-agent)?-runtime[.-]|/model/[^/]+/(?:converse|invoke)[a-z-]*$")


def owner(error: BaseException) -> Origin | None:
    """The kind of library that defines the exception's class."""
    for cls in type(error).__mro__:
        if cls.__module__.startswith(_AWS_SDKS):
            return "model" if _is_from_bedrock(error) else "storage"
        if origin := _origin_of(cls.__module__):
            return origin
    return None


def route(error: BaseException) -> Origin | None:
    """The kind of library that the exception came through. An HTTP client works for whoever called it."""
    origin: Origin | None = None
    for call in calls_in(error):
        module = call.module
        if module.startswith(_AWS_SDKS):
            is_bedrock = module.endswith(".eventstream") or _calls_bedrock(call)
            origin = "model" if is_bedrock or origin == "model" else "storage"
        elif (found := _origin_of(module)) and (found != "http" or origin is None):
            origin = found
    return origin


def came_through(error: BaseException, *modules: str) -> bool:
    return any(call.module.startswith(modules) for call in calls_in(error))


def is_model_library(module: str) -> bool:
    """Whether the module belongs to a model's SDK or to a framework around one."""
    return module.startswith(_FRAMEWORKS) or _origin_of(module) == "model"


def _origin_of(module: str) -> Origin | None:
    while module and module not in _ORIGINS:
        module = module.rpartition(".")[0]
    return _ORIGINS.get(module)


def _is_from_bedrock(error: BaseException) -> bool:
    # Errors that arise before a response, such as missing credentials, do not name their operation.
    if operation := get_text(error, "operation_name"):
        return operation.startswith(_BEDROCK_OPERATIONS)
    url = get_text(get(error, "kwargs"), "endpoint_url")
    return bool(_BEDROCK_URL.search(url)) or route(error) == "model"


def _calls_bedrock(call: Call) -> bool:
    return get_text(call.variables(), "operation_name").startswith(_BEDROCK_OPERATIONS)
