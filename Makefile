PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

RUN := $(PYTHON) run.py --venv $(VENV)
BENCHMARKS ?= speed paths fourier peers cohorts gaussian books scaling workbench

.PHONY: demo test test-slow lint docs notebooks benchmark

demo:
	@$(RUN) demo

test:
	$(RUN) test $(TESTS)

test-slow:
	$(RUN) test -m slow $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

notebooks: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute $(NOTEBOOK_FLAGS) notebooks/*.ipynb

benchmark: $(VENV)/.installed-peers
	@missed=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || missed=1; \
	done; exit $$missed

$(VENV)/.installed-%: pyproject.toml
	@$(RUN) install $*
