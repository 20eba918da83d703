PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-slow test-newest test-lowest lint notebooks benchmarks docs

demo: $(READY)
	$(BIN)/bayesweight demo --overwrite

test: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest -m slow -n 2 --dist loadfile --no-loadscope-reorder -rP

# Python 3.11 stops at JAX 0.10 and ArviZ 0.8, and a user of 3.13 gets newer ones.
test-newest:
	if python3.13 -c "import ensurepip" 2>/dev/null; then python3.13 -m venv --clear .venv-newest; \
	else rm -rf .venv-newest && micromamba create --yes --quiet --prefix "$(CURDIR)/.venv-newest" --channel conda-forge python=3.13 pip; fi
	.venv-newest/bin/python -m pip install --quiet --editable ".[dev]"
	.venv-newest/bin/pytest -n 2 --dist worksteal

test-lowest:
	uv venv --clear .venv-lowest
	uv pip install --python .venv-lowest --resolution lowest-direct --editable .
	uv pip install --python .venv-lowest "dask[distributed]" hypothesis pytest pytest-xdist xlwt
	.venv-lowest/bin/pytest -n 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Executes the notebooks on small simulated data, and leaves the files as they are.
notebooks: $(READY)
	BAYESWEIGHT_QUICK=1 env -u BAYESWEIGHT_DATA PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute notebooks/*.ipynb

# Runs each benchmark once, on a tiny simulated study. The figures mean nothing.
benchmarks: $(READY)
	printf '%s\n' "speed.py study" "claims.py pricing" "pieces.py" "visits.py prediction map" \
	  "choices.py new_problems vives LILO 0 map" "peers.py prelec:default" "planning.py latency" \
	  "speed.py own_lists" "against_nuts.py estimation LILO" | (cd benchmarks && BAYESWEIGHT_QUICK=1 xargs -P 2 -L 1 ../$(BIN)/python)

# Builds the manual in site/. A broken link or anchor fails.
docs: $(READY)
	$(BIN)/mkdocs build --strict

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
