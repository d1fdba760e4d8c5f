ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif

.PHONY: demo test test-wine lint docs pictures benchmark

demo: .venv/product
	"$(BIN)/statemodel" solve hardware_software

test: export OPENBLAS_NUM_THREADS := 1
test: .venv/test .venv/docs
	"$(BIN)/python" -m pytest -q -n 2

test-wine:
	PYTHON="$(PYTHON)" tests/under_wine.sh $(TESTS)

lint: .venv/lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

docs: .venv/docs
	"$(BIN)/mkdocs" build --strict

pictures: export STATEMODEL_REDRAW := 1
pictures: .venv/test
	"$(BIN)/python" -m pytest -q tests/whole/test_manual.py -k test_examples

benchmark: .venv/benchmark
	"$(BIN)/python" benchmarks/against_storm.py
	"$(BIN)/python" benchmarks/scaling.py
	"$(BIN)/python" benchmarks/closed_forms.py
	"$(BIN)/python" benchmarks/sweeps.py
	"$(BIN)/python" benchmarks/systems.py
	"$(BIN)/python" benchmarks/timers.py
	"$(BIN)/python" benchmarks/large_systems.py
	"$(BIN)/python" benchmarks/blocks.py
	"$(BIN)/python" benchmarks/fit_coverage.py
	"$(BIN)/python" benchmarks/rare_coverage.py

.venv/product: pyproject.toml
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --editable .
	echo installed > $@

.venv/test .venv/lint .venv/docs .venv/benchmark: .venv/product
	"$(BIN)/python" -m pip install --quiet --editable ".[$(@F)]"
	echo installed > $@
