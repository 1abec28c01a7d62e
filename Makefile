PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --constraint constraints.txt --editable
# pip would compile on one core, and the libraries' own tests too. A file that does not compile is never imported.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib >/dev/null 2>&1 || true
SHOWN := tests/dashboards/shown

# The tests start hundreds of processes, and each would compile the source afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test packages pytest lint bench studies soak board grafana docs constraints

demo: .venv/base-installed
	@exec $(BIN)/wayside demo $(ARGS)

# Installing and type checking each keep only one core busy, so something else runs beside them.
test:
	@$(MAKE) --no-print-directory --jobs 2 packages .venv/dev-installed
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

packages:
	@.ci/packages

pytest: .venv/dev-installed
	$(BIN)/pytest --numprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: packages .venv/dev-installed
	$(BIN)/python -m benchmarks bench $(ARGS)

studies: .venv/dev-installed
	$(BIN)/python -m benchmarks study $(ARGS)

soak: packages .venv/dev-installed
	$(BIN)/python -m benchmarks.soak $(ARGS)

board: .venv/dev-installed
	@.ci/packages cpio e2fsprogs gcc-12 kmod libelf1 make mmdebstrap qemu-system-x86 qemu-user-static socat xz-utils
	$(BIN)/python -m board $(ARGS)

grafana: packages .venv/dev-installed $(SHOWN)/node_modules/.package-lock.json
	$(BIN)/pytest tests/dashboards/check_shown.py $(ARGS)

$(SHOWN)/node_modules/.package-lock.json: $(SHOWN)/package-lock.json
	@command -v npm >/dev/null || { echo "This check needs Node.js 20 or newer, and npm." >&2; exit 1; }
	cd $(SHOWN) && npm ci --prefer-offline --loglevel=error

docs: .venv/dev-installed
	$(BIN)/python -m wayside_deploy.settings_page > docs/settings.md
	$(BIN)/python -m wayside_dashboards.generate

constraints: .venv/dev-installed
	$(BIN)/python -m pip freeze --exclude-editable | grep '==' > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Wayside needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/base-installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Wayside into .venv"
	@$(INSTALL) .
	@$(COMPILE)
	@touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Wayside and its test tools into .venv"
	@$(INSTALL) '.[dev]'
	@$(COMPILE)
	@touch $@ .venv/base-installed
