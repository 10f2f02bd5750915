# Every target sets up what it needs in .venv. Only Python 3.11 or newer has to be there.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python
PYTEST_IN = PATH="$$PATH:$(CURDIR)/$(BIN)" .venv/environments/$(1)/bin/pytest -n 4 --dist worksteal

# Without cached bytecode, each of the many processes that the tests start spends seconds on imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-all test-fast lint older-server lowest compat stacks bench chaos simulate twin
.PHONY: coverage docs servers browser prometheus pyright actionlint

demo: .venv/.demo
	@.ci/servers
	@$(BIN)/tripgate demo

test: servers .venv/.compiled
	$(BIN)/pytest -n 4 --dist worksteal -m "not slow" $(ARGS)

test-slow: servers browser prometheus pyright .venv/.compiled
	$(BIN)/pytest -n 3 --dist worksteal -m slow $(ARGS)

test-all: test
	$(MAKE) test-slow

test-fast: .venv/.dev
	$(BIN)/python -m pytest -p tests.fast --quiet -n 2 --dist worksteal -m "not slow" $(ARGS)

lint: .venv/.dev actionlint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	.ci/typecheck
	PATH="$$PATH:$(CURDIR)/$(BIN)" actionlint

older-server: servers .venv/.compiled
	folder=$$(.ci/older-server) && PATH="$$folder:$$PATH" $(BIN)/pytest -n 4 --dist worksteal tests/gate tests/pools $(ARGS)

# What the versions of the dependencies cannot change is left to `make test`.
lowest: servers
	.ci/environment lowest --resolution lowest-direct --editable ".[openai,http,otlp,prices]" --group testing
	$(call PYTEST_IN,lowest) tests/telemetry tests/test_sdk_internals.py \
		tests/gate/test_lifecycle.py tests/gate/test_activity_kinds.py tests/gate/test_evidence.py $(ARGS)

compat: lowest
	.ci/resolves
	.ci/environment langfuse4 --editable ".[otlp]" --group testing "langfuse==4.*"
	$(call PYTEST_IN,langfuse4) tests/telemetry tests/alerts

# On the newest Python, where measuring does not slow the tests. The folders with no I/O must each reach 95%.
coverage: servers
	python=$$(.ci/newest-python) && PYTHON=$$python .ci/environment newest --editable ".[openai,http,otlp,plot]" --group dev
	$(call PYTEST_IN,newest) -m "not slow" --cov --cov-report=term
	.venv/environments/newest/bin/coverage report --include='circuits/*' --format=total --fail-under=95
	.venv/environments/newest/bin/coverage report --include='routing/*' --format=total --fail-under=95

docs: .venv/.dev
	.ci/site

stacks: servers
	.ci/stacks $(ARGS)

bench: servers
	$(BIN)/python -m benchmarks $(ARGS)

chaos: servers
	$(BIN)/python -m tests.chaos $(ARGS)

simulate: .venv/.dev
	$(BIN)/python -m tests.simulation $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m tests.simulation --workers 1000 --seeds 4)
	$(if $(ARGS),,$(BIN)/python -m tests.simulation.storms)

twin: .venv/.dev
	$(BIN)/python -m tests.twin $(ARGS)

servers browser prometheus pyright actionlint: .venv/.dev
	@.ci/$@

$(BIN)/uv:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Tripgate needs Python 3.11 or newer: set PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

.venv/.demo: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable ".[openai]"
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/uv
	$(INSTALL) --editable ".[openai,http,otlp,plot]" --group dev
	@touch $@

# Or each of the test processes would compile the same SDKs at once. The tests themselves report any error.
.venv/.compiled: .venv/.dev
	@$(BIN)/pytest --collect-only >/dev/null 2>&1 || true
	@touch $@
