PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PEERS := .venv-peers
BENCHMARKS ?= replay service scheme capital loss fit live_causes false_alarms
OPENAPI := import json; from monitor.web import app; print(json.dumps(app.document(app.ROUTES), indent=1))

.PHONY: demo test lint bench schema

# Where the broker has no wheel for this platform, the demo runs without it.
demo: $(VENV)/.core
	@test -f $(VENV)/.demo || { $(INSTALL) ".[demo]" && touch $(VENV)/.demo; } || true
	$(BIN)/mortmon demo $(ARGS)

# More processes than cores, as the tests of services mostly wait.
test: $(VENV)/.test
	$(BIN)/python -m pytest --numprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Every benchmark runs, even after one has missed its target.
bench: $(VENV)/.core $(PEERS)/.installed
	$(INSTALL) ".[demo]"
	@missed=0; for name in $(BENCHMARKS); do echo "== $$name"; \
	$(BIN)/python benchmarks/$$name.py || missed=1; done; exit $$missed

schema: $(VENV)/.core
	$(BIN)/mortmon schema > docs/events.schema.json
	$(BIN)/python -c "$(OPENAPI)" > docs/openapi.json

$(VENV)/.core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV) ..."
	$(INSTALL) .
	@rm -f $(VENV)/.demo && touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.core
	$(INSTALL) ".[$*]"
	@touch $@

# Apart, as the peers pin libraries of their own.
$(PEERS)/.installed: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	@touch $@
