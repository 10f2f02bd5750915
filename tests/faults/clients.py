"""One call with each real client, with its retries off, to the loopback address it is given."""

import ssl
import urllib.request

import anthropic
import boto3
import httpx
import httpx2
import ollama
import openai
import requests
from botocore.config import Config
from google import genai

MESSAGES = [{"role": "user", "content": "Where is the atlas?"}]
# Shared because loading certificates for each client would take most of the tests' time.
TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
LOCAL = {"verify": TLS, "trust_env": False}
AWS = boto3.Session(aws_access_key_id="dummy", aws_secret_access_key="dummy", region_name="us-east-1")


def openai_client(url, timeout=10):
    return openai.OpenAI(
        base_url=url, api_key="dummy", max_retries=0, timeout=timeout, http_client=httpx2.Client(**LOCAL)
    )


def anthropic_client(url, timeout=10):
    return anthropic.Anthropic(
        base_url=url, api_key="dummy", max_retries=0, timeout=timeout, http_client=httpx2.Client(**LOCAL)
    )


def aws_client(service, url, timeout=10):
    config = Config(
        retries={"total_max_attempts": 1}, read_timeout=timeout, proxies={}, defaults_mode="legacy"
    )
    return AWS.client(service, endpoint_url=url, config=config)


def call_openai(url, timeout=10, **options):
    return openai_client(url, timeout).chat.completions.create(model="m", messages=MESSAGES, **options)


def call_anthropic(url, timeout=10, **options):
    return anthropic_client(url, timeout).messages.create(
        model="m", max_tokens=9, messages=MESSAGES, **options
    )


def call_gemini(url, timeout=10):
    options = {
        "base_url": url,
        "timeout": int(timeout * 1000),
        "retry_options": {"attempts": 1},
        "client_args": LOCAL,
        "async_client_args": {**LOCAL, "ssl": TLS},
    }
    with genai.Client(api_key="dummy", vertexai=False, http_options=options) as client:
        return client.models.generate_content(model="m", contents="Where is the atlas?")


def call_ollama(url, timeout=10, **options):
    return ollama.Client(host=url, timeout=timeout, **LOCAL).chat("m", MESSAGES, **options)


def call_bedrock(url, timeout=10):
    messages = [{"role": "user", "content": [{"text": "Where is the atlas?"}]}]
    return aws_client("bedrock-runtime", url, timeout).converse(modelId="m", messages=messages)


def call_httpx(url, timeout=10):
    return httpx.post(url, timeout=timeout, **LOCAL).raise_for_status().json()


def call_httpx2(url, timeout=10):
    return httpx2.post(url, timeout=timeout, **LOCAL).raise_for_status().json()


def call_requests(url, timeout=10):
    with requests.Session() as session:
        session.trust_env = False
        response = session.post(url, timeout=timeout)
        response.raise_for_status()
        return response.json()


def call_urllib(url, timeout=10):
    handlers = urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=TLS)
    return urllib.request.build_opener(*handlers).open(url, timeout=timeout).read()


SDKS = [call_openai, call_anthropic, call_gemini, call_ollama, call_bedrock]
CLIENTS = [*SDKS, call_httpx, call_httpx2, call_requests, call_urllib]


def raised_by(function, *arguments, **options):
    try:
        function(*arguments, **options)
    except Exception as error:
        return error
    raise AssertionError("nothing was raised")
