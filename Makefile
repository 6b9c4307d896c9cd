# make demo                    fit, test and draw an emulator
# make test [ARGS="-k files"]  run the tests, on all cores
# make lint                    check style, types and layers
# make clean                   remove the environments
# Each sets up what it needs. PYTHON=python3.13 chooses the interpreter.

PYTHON ?= python3
ARGS =
# Compiling is most of the tests' time and takes one core. A file's tests share programs, so they stay together.
SPREAD = --numprocesses auto --dist loadfile

# Each interpreter has an environment of its own, named after its version and where it is installed.
INTERPRETER := $(shell "$(PYTHON)" -c 'import platform, sys, zlib; \
	sys.version_info >= (3, 11) and print(platform.python_version(), zlib.crc32(sys.base_prefix.encode()), sep="-")')
ifeq ($(INTERPRETER),)
$(error $(PYTHON) is not Python 3.11 or later. Name one that is, as in: make test PYTHON=python3.13)
endif
VENV = .venvs/$(INTERPRETER)

.PHONY: demo test lint clean

demo: $(VENV)/has-plot
	$(VENV)/bin/gpjax-fit demo

test: $(VENV)/has-test
	$(VENV)/bin/python -m pytest $(SPREAD) $(ARGS)

lint: $(VENV)/has-test $(VENV)/has-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy gpjax_fit
	$(VENV)/bin/lint-imports --no-cache

clean:
	rm -rf .venvs

# pip's own script is the last thing that venv makes, so a set-up that was cut short is done again.
$(VENV)/bin/pip:
	"$(PYTHON)" -m venv $(VENV)

# has-NAME records that the package is installed with the extra NAME.
$(VENV)/has-%: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
