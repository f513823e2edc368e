# Needs only Python 3.11 or later. Choose another with `make run PYTHON=python3.13`.
PYTHON ?= python3
VENV := .venv
INSTALL := $(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
# Each job of the workflow is a new process, and would compile its imports anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-all bench install lock

run: install
	$(VENV)/bin/snakemake --cores all

test: install
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup

test-all: install
	$(VENV)/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m 'not (paper or browser or slurm or installed)'

bench: install
	$(INSTALL) --editable '.[peers]'
	$(VENV)/bin/python -m benchmarks

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("stochlag needs Python 3.11 or later: set PYTHON=")'
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[cluster,test]'
	touch $@

# Pins what pyproject.toml has gained, and keeps the other pins. Needs uv.
lock:
	uv pip compile pyproject.toml --extra cluster --extra test --universal --python-version 3.11 \
		--no-annotate --custom-compile-command 'make lock' --quiet --output-file constraints.txt
