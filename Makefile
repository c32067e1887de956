# Each target sets up what it needs, in virtual environments of its own.
PYTHON ?= python3
VENV ?= .venv
# That one has the newest release of everything, and this one the lowest that pyproject.toml declares.
LOWEST_VENV ?= $(VENV)-lowest
# Grid2Op's PowSyBl backend pins NumPy 1.26.4, which fits neither. This one has pandapower too.
GRID2OP_VENV ?= $(VENV)-grid2op

# Only what is imported is compiled, once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint test-main test-slow test-lowest test-grid2op benchmark environments

demo: $(VENV)/has-base
	$(VENV)/bin/powsybl-facts plan networks/case30.m --study networks/business-case.toml --out out

test: environments
	$(MAKE) lint test-main test-lowest test-grid2op

environments:
	$(MAKE) -j3 $(VENV)/has-dev $(LOWEST_VENV)/has-lowest $(GRID2OP_VENV)/has-grid2op

lint: $(VENV)/has-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PYTHON=$(abspath $(VENV))/bin/python .ci/typecheck

test-main: $(VENV)/has-dev
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal

test-slow: $(VENV)/has-dev
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal -m slow

# What leans on the libraries: regulation, files, tables, the QP solvers, the commands and the paper's optimum.
test-lowest: $(LOWEST_VENV)/has-lowest
	$(LOWEST_VENV)/bin/python -m pytest -q -n 2 --dist worksteal tests/cli/test_commands.py tests/core/test_qp.py \
		tests/files tests/formats tests/study $(addprefix tests/timeseries/test_,published_tables.py hour_ending.py) \
		$(addprefix tests/powsybl/test_,releases.py equipment.py limit_choice.py prices.py psse.py) \
		tests/planning/test_published_optima.py::test_table_iii

test-grid2op: $(GRID2OP_VENV)/has-grid2op
	$(GRID2OP_VENV)/bin/python -W ignore -c "import grid2op, pandapower, pypowsybl2grid"  # or its tests would skip
	$(GRID2OP_VENV)/bin/python -m pytest -q -n 2 --dist worksteal tests/grid2op \
		"tests/docs/test_manual.py::test_the_examples_run[grid2op.md]"

benchmark: $(VENV)/has-dev
	$(VENV)/bin/python -m benchmarks.against_ipopt --plot docs/images/scaling.png

$(VENV)/has-base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q -e .
	touch $@

$(VENV)/has-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python -m pip install -q --no-compile -e ".[dev]"
	touch $@

$(LOWEST_VENV)/has-lowest: pyproject.toml
	$(PYTHON) -m venv $(LOWEST_VENV)
	$(PYTHON) .ci/lowest >$(LOWEST_VENV)/constraints.txt
	$(LOWEST_VENV)/bin/python -m pip install -q --no-compile -c $(LOWEST_VENV)/constraints.txt -e ".[test]"
	touch $@

$(GRID2OP_VENV)/has-grid2op: pyproject.toml
	$(PYTHON) -m venv $(GRID2OP_VENV)
	$(GRID2OP_VENV)/bin/python -m pip install -q --no-compile -e ".[grid2op,pandapower,test]"
	touch $@
