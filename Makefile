# Every target makes the environment it needs under $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Most of the tests' time is compilation. tests/test_sweep.py runs without these flags.
QUICK_COMPILES := --xla_cpu_parallel_codegen_split_count=1 --xla_cpu_use_fusion_emitters=false \
	--xla_llvm_disable_expensive_passes=true

.PHONY: demo test test-all docs bench compare

demo: $(VENV)/.base
	@echo "The paper's chart on the US real interest rate, then under a null fitted to its steps:"
	$(BIN)/jaxkpss monitor examples/us_macro.csv --column realint --plot output/realint.png
	$(BIN)/jaxkpss monitor examples/us_macro.csv --column realint --null "ARMA(ma=[-0.68])"
	@echo; echo "The evidence chart on two oil prices:"
	$(BIN)/jaxkpss detect examples/crude.csv --column WTI --on Brent --log \
		--plot output/demo.png --report output/demo.html

test: export JAXKPSS_TESTS = quick
test test-all: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	programs=$$(mktemp -d) && trap 'rm -rf "$$programs"' EXIT && \
		JAX_COMPILATION_CACHE_DIR="$$programs" JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS=0.2 \
		JAXKPSS_SMALL=1 JAXKPSS_CACHE=off OPENBLAS_NUM_THREADS=1 PATH="$(abspath $(BIN)):$$PATH" \
		XLA_FLAGS="$(QUICK_COMPILES) $$XLA_FLAGS" \
		$(BIN)/pytest -q -n 2 --dist loadfile --no-loadscope-reorder --nbmake tests notebooks

docs: $(VENV)/.docs
	$(BIN)/python docs/reference.py output/reference
	@echo "Wrote output/reference/index.html."

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

compare: $(VENV)/.bench
	$(BIN)/python -m benchmarks rivals evidence.compare evidence.pairs which_chart

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# EXTRAS=cuda or EXTRAS=tpu adds the accelerator's build of JAX.
$(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*$(EXTRAS:%=,%)]"
	touch $@
