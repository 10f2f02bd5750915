import pytest

from tripgate import Endpoint, fallbacks, inference_activity


@pytest.fixture
def start(rig):
    """A worker whose activity `ask` is the ready one, on the rig's model and circuit."""

    async def worker(*, api_key=None, request_options=None, **options):
        endpoint = Endpoint(rig.model.base_url, "small", api_key=api_key, options=request_options or {})
        options = {"endpoint": endpoint, "fallback": fallbacks.constant("the fallback"), **options}
        return await rig.worker([inference_activity(rig.name, "ask", name="ask", **options)])

    return worker
