# Every target sets up .venv first. PYTHON must be 3.11 or later.
PYTHON ?= python3
NEWEST_PYTHON ?= python3.13
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# The tests' packages are byte-compiled as they are imported, which is quicker than all at once.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-slow test-browser test-newest test-accelerators lint install results

demo: .venv/.installed
	$(BIN)/sleepjax demo --out demo-output --overwrite

test: lint
	$(BIN)/pytest $(IN_PARALLEL) -m 'not slow'

# The site, in build/docs/index.html. Any warning fails it.
docs: .venv/.documenter
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs/site \
		--doctree-dir build/doctrees . build/docs
	@echo "Open build/docs/index.html"

# The other pairings, the guides, the long notebooks, and installing from a wheel and from git.
test-slow: .venv/.developer
	$(BIN)/pytest -m slow

# The reports in a real browser. It needs chromium on PATH.
test-browser: .venv/.developer
	$(PIP) --editable '.[browser]'
	$(BIN)/pytest tests/browser

# The suite without constraints.txt, on the newest JAX, which needs a newer Python.
test-newest:
	$(NEWEST_PYTHON) -m venv .venv-newest
	.venv-newest/bin/pip install --quiet --upgrade --upgrade-strategy eager --editable '.[dev]'
	.venv-newest/bin/pytest $(IN_PARALLEL)

# libtpu must stay out of .venv. Where Linux allows it, the compilers also get no network.
test-accelerators: .venv-compilers/.installed
	$$(unshare -rn true 2>/dev/null && echo unshare -rn) \
		.venv-compilers/bin/pytest --numprocesses auto --maxprocesses 4 tests/accelerators

lint: .venv/.developer
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

install: .venv/.installed

results: .venv/.installed
	$(BIN)/python -m experiments.page

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sleepjax needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(PIP) --upgrade pip

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	@touch $@

.venv-compilers/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-compilers
	$(subst .venv,.venv-compilers,$(PIP)) --editable '.[compilers]' pytest pytest-xdist
	@touch $@

.venv/.developer: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --no-compile --editable '.[dev]'
	@touch $@ .venv/.installed

.venv/.documenter: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[docs]'
	@touch $@ .venv/.installed
