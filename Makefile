# Each target sets up what it needs, in virtual environments of its own.
PYTHON ?= python3
VENV ?= .venv
# Grid2Op's PowSyBl backend pins NumPy 1.26 and pandas 2, so this one also tests those releases.
GRID2OP_VENV ?= $(VENV)-grid2op

.PHONY: demo test lint test-main test-grid2op benchmark environments

demo: $(VENV)/has-base
	$(VENV)/bin/powsybl-facts plan networks/case30.m --study networks/seasons.toml --out out

test: environments
	$(MAKE) lint test-main test-grid2op

environments:
	$(MAKE) -j2 $(VENV)/has-dev $(GRID2OP_VENV)/has-grid2op

lint: $(VENV)/has-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PYTHON=$(abspath $(VENV))/bin/python .ci/typecheck

test-main: $(VENV)/has-dev
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal

test-grid2op: $(GRID2OP_VENV)/has-grid2op
	$(GRID2OP_VENV)/bin/python -W ignore -c "import grid2op, pypowsybl2grid"  # or its tests would skip
	$(GRID2OP_VENV)/bin/python -m pytest -q -n 2 tests/grid2op tests/timeseries tests/formats \
		"tests/docs/test_manual.py::test_the_examples_run[grid2op.md]"

benchmark: $(VENV)/has-dev
	$(VENV)/bin/python -m benchmarks.against_ipopt --plot docs/images/scaling.png

$(VENV)/has-base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

$(VENV)/has-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e ".[dev]"
	touch $@

$(GRID2OP_VENV)/has-grid2op: pyproject.toml
	$(PYTHON) -m venv $(GRID2OP_VENV)
	$(GRID2OP_VENV)/bin/python -m pip install -q -e ".[grid2op,test]"
	touch $@
