# Every target makes the environment it needs under $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test docs bench compare

demo: $(VENV)/.base
	$(BIN)/jaxkpss monitor examples/us_macro.csv --column realint --column infl --plot output/demo.png
	@echo; echo "realint again, under a null fitted to its own steps:"; echo
	$(BIN)/jaxkpss monitor examples/us_macro.csv --column realint --null "ARMA(ma=[-0.68])"

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	JAXKPSS_SMALL=1 JAXKPSS_CACHE=off OPENBLAS_NUM_THREADS=1 PATH="$(abspath $(BIN)):$$PATH" \
		$(BIN)/pytest -q -n 2 --dist loadfile --nbmake tests notebooks

docs: $(VENV)/.docs
	$(BIN)/python docs/reference.py output/reference
	@echo "Wrote output/reference/index.html."

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ONLY)

compare: $(VENV)/.bench
	$(BIN)/python -m benchmarks evidence.compare which_chart

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

# EXTRAS=cuda or EXTRAS=tpu adds the accelerator's build of JAX.
$(VENV)/.test $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*$(EXTRAS:%=,%)]"
	touch $@
