PYTHON ?= python3
BIN := .venv/bin
RELEASE := a691276

# Tests and benchmarks start many processes, which should not each compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow-clocks soak lint bench firmware

demo: .venv/.installed
	$(BIN)/cosim run consensus

test: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

# No result and no test may depend on speed. TESTS=tests/hil narrows it.
test-slow-clocks: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/tests/slow_clocks $(BIN)/pytest -n 2 --dist worksteal $(TESTS)

# An hour's search through generated inputs. SOAK="plants --minutes 5" narrows it.
soak: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.soak $(SOAK)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The FMUs of other tools come by way of the tests.
bench: .venv/.installed-bench .venv/.installed-dev .venv/$(RELEASE)/.installed
	$(BIN)/python -m benchmarks.speed --release .venv/$(RELEASE)
	$(BIN)/python -m benchmarks.real_fmus
	$(BIN)/python -m benchmarks.designs
	$(BIN)/python -m benchmarks.bus
	$(BIN)/python -m benchmarks.realtime

# It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm and libtbb12.
firmware: .venv/.installed-bench
	$(BIN)/python -m benchmarks.firmware
	$(BIN)/python -m benchmarks.agent_fmus

# The last release, to be measured beside this tree.
.venv/$(RELEASE)/.installed: | $(BIN)/python
	mkdir -p $(@D)
	git archive $(RELEASE) | tar -x -C $(@D)
	$(PYTHON) -m venv $(@D)/.venv
	$(@D)/.venv/bin/python -m pip install --quiet --editable '$(@D)[fast]'
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "Python 3.11 or newer is needed: run make PYTHON=/path/to/python3.11"; exit 2; }
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/.installed
