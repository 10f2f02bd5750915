"""An application that lives through one outage. It is a process because telemetry providers are global.

Its arguments: a JSON object of settings, then the names of the set-ups below to apply. It prints what it saw.
"""

import asyncio
import dataclasses
import json
import sys
import uuid

from temporalio import activity
from temporalio.client import Client
from temporalio.worker import UnsandboxedWorkflowRunner, Worker

from tests.support.app import Caller, Request, say_fallback
from tests.support.waiting import until
from tripgate import Circuits, TripgatePlugin, gate

SKIPS = 6
ANSWER = "confidential answer"
USAGE = {"prompt_tokens": 100, "completion_tokens": 20}


class Application:
    def __init__(self, address, component, plugin, collector):
        self.address, self.component, self.options, self.collector = address, component, plugin, collector
        self.plugins, self.closers = [], []
        self.decorate = lambda function: function
        self.cached_workflows = 100

    def tracing(self):
        from opentelemetry import trace
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
        from temporalio.contrib.opentelemetry import create_tracer_provider

        provider = create_tracer_provider()
        provider.add_span_processor(BatchSpanProcessor(OTLPSpanExporter(f"{self.collector}/v1/traces")))
        trace.set_tracer_provider(provider)
        self.closers.append(provider.shutdown)

    def everything(self):
        from tripgate.activities.telemetry.otlp import exporting_from_environment

        exporting = exporting_from_environment()
        exporting.__enter__()
        self.closers.append(lambda: exporting.__exit__(None, None, None))

    def temporal_plugin(self):
        from temporalio.contrib.opentelemetry import OpenTelemetryPlugin

        self.plugins.append(OpenTelemetryPlugin(add_temporal_spans=True))

    def replaying(self):
        self.cached_workflows = 0

    def broken_tracing(self):
        from opentelemetry import trace
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.sampling import StaticSampler

        class Broken(StaticSampler):
            def should_sample(self, *args, **kwargs):
                raise RuntimeError("broken sampler")

        trace.set_tracer_provider(TracerProvider(Broken(None)))

    def observed(self):
        from langfuse import observe

        self.decorate = observe(
            name="ask-model", as_type="generation", capture_input=False, capture_output=False
        )

    def staging(self):
        from langfuse import propagate_attributes

        observe = self.decorate

        def decorate(function):
            async def in_staging(prompt):
                with propagate_attributes(environment="staging"):
                    return await observe(function)(prompt)

            return in_staging

        self.decorate = decorate

    def masking_client(self):
        from langfuse import Langfuse

        self.langfuse = Langfuse(mask=lambda data, **_: data and "masked", release="the-applications")
        self.closers.insert(0, self.langfuse.flush)

    def passing_client(self):
        from langfuse import Langfuse
        from opentelemetry.sdk.trace import TracerProvider

        keys = {"public_key": "pk-passed", "secret_key": "sk-passed"}
        self.options["langfuse"] = Langfuse(**keys, tracer_provider=TracerProvider())

    async def run(self):
        @self.decorate
        async def ask_model(prompt):
            return ANSWER if prompt == "confidential prompt" else ""

        @activity.defn(name="ask")
        @gate(self.component, "ask", fallback=say_fallback)
        async def ask(prompt: str) -> str:
            message = {"role": "assistant", "content": await ask_model(prompt)}
            response = {"model": "house-1", "choices": [{"message": message}], "usage": USAGE}
            return response["choices"][0]["message"]["content"]

        plugin = TripgatePlugin(**self.options)
        plugin.options = dataclasses.replace(plugin.options, max_cached_workflows=self.cached_workflows)
        client = await Client.connect(self.address, plugins=[plugin, *self.plugins])
        circuits = Circuits(client, task_queue=self.options["task_queue"])

        def call(prompt):
            return client.execute_workflow(
                Caller.run, Request([prompt]), id=uuid.uuid4().hex, task_queue=self.component
            )

        async def is_in(state):
            return (await circuits.get(self.component, "ask")).state == state

        async def delivered():
            status = await circuits.get(self.component, "ask")
            described = (await client.get_workflow_handle(status.key.workflow_id).describe()).raw_description
            return not described.pending_activities and not described.HasField("pending_workflow_task")

        async with Worker(
            client,
            task_queue=self.component,
            build_id="test",  # The default one compiles every loaded module.
            workflows=[Caller],
            activities=[ask],
            max_cached_workflows=self.cached_workflows,
            workflow_runner=UnsandboxedWorkflowRunner(),
        ):
            results = [await call(prompt) for prompt in ["confidential prompt", "blank", "blank", "blank"]]
            await until(lambda: is_in("open"))
            results += await asyncio.gather(*(call("blank") for _ in range(SKIPS)))
            await circuits.probe(self.component, "ask")

            async def recovered():
                results.append(await call("confidential prompt"))
                return not results[-1].degraded

            await until(recovered)
            await until(lambda: is_in("closed"))
            await until(delivered)
        for close in self.closers:
            close()
        return {"skipped": sum(result.skipped for result in results), "calls": len(results)}


def providers():
    from opentelemetry import metrics, trace

    from tripgate.activities.telemetry.log_events import logs

    getters = (trace.get_tracer_provider, metrics.get_meter_provider, logs.get_logger_provider)
    return [type(get()).__name__ for get in getters]


if __name__ == "__main__":
    application = Application(**json.loads(sys.argv[1]))
    for set_up in sys.argv[2:]:
        getattr(application, set_up)()
    seen = asyncio.run(application.run())
    print(json.dumps({**seen, "modules": list(sys.modules), "providers": providers()}))
