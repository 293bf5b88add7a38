# Every target makes the environment it needs under $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CUDA_VENV := $(VENV)-cuda

.PHONY: demo test test-slow notebooks docs bench compare gpu gpu-compile gpu-run

demo: $(VENV)/.base
	@echo "The paper's chart on the temperature of the Pacific:"
	$(BIN)/jaxkpss monitor examples/sea.csv --plot output/sea.png
	@echo; echo "Two oil prices, in hindsight:"
	$(BIN)/jaxkpss detect examples/crude.csv --column WTI --on Brent --log \
		--plot output/demo.png --report output/demo.html

# The workers share what they compile, in a folder that goes when they end.
PYTEST = programs=$$(mktemp -d) && trap 'rm -rf "$$programs"' EXIT && \
	JAX_COMPILATION_CACHE_DIR="$$programs" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
	JAXKPSS_CACHE=off OPENBLAS_NUM_THREADS=1 PATH="$(abspath $(BIN)):$$PATH" \
	$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test
	$(PYTEST) -m slow
	$(PYTEST) --nbmake notebooks

notebooks: $(VENV)/.test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python notebooks/refresh.py

docs: $(VENV)/.docs
	$(BIN)/python docs/reference.py output/reference
	@echo "Wrote output/reference/index.html."

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

compare: $(VENV)/.bench
	$(BIN)/python -m benchmarks rivals evidence.compare evidence.pairs which_chart \
		hindsight.compare hindsight.rivals

# ONLY=--docs also rewrites the tables in docs/.
gpu:
	@if nvidia-smi -L 2>/dev/null | grep -q '^GPU'; then $(MAKE) gpu-run; else $(MAKE) gpu-compile; fi

gpu-compile: $(CUDA_VENV)/.gpu
	JAX_PLATFORMS=cpu $(CUDA_VENV)/bin/python -m benchmarks.gpu $(ONLY)

# With $(PYTHON) as it is: a machine with a GPU often has no network. The costs need no GPU, so they
# are worked out beside the tests. The timings follow alone, even if those failed.
gpu-run: export JAXKPSS_CACHE = off
gpu-run: export XLA_PYTHON_CLIENT_PREALLOCATE = false
gpu-run: export PYTHONUNBUFFERED = 1
gpu-run:
	JAX_PLATFORMS=cpu $(PYTHON) -m benchmarks.gpu $(ONLY) & costs=$$!; \
		$(PYTHON) -m pytest -q tests/simulation/gpu; tests=$$?; \
		wait $$costs && $(PYTHON) -m benchmarks.gpu --time $(ONLY) && exit $$tests

$(CUDA_VENV)/.gpu: pyproject.toml
	$(PYTHON) -m venv $(CUDA_VENV)
	$(CUDA_VENV)/bin/pip install --quiet --editable ".[gpu]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# EXTRAS=cuda or EXTRAS=tpu adds the accelerator's build of JAX.
$(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*$(EXTRAS:%=,%)]"
	touch $@
