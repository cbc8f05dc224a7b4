PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(shell find gmstats -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
READY := $(VENV)/.ready
export PATH := $(abspath $(BIN)):$(PATH)
# Bytecode for every dependency takes longer than installing it, so it is written on first import.
export PIP_COMPILE := 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest lint docs wheel portability sanitize check-install vignettes bench experiments clean

demo: $(READY)  ## fit a bundled data set, print its summary and write demo.png
	$(BIN)/python vignettes/demo.py demo.png

test: $(READY)  ## linters, type check and tests, side by side
	$(MAKE) --no-print-directory --jobs 2 lint pytest

pytest: $(READY)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy

docs: $(VENV)/.docs  ## the manual as a site, in build/site
	$(BIN)/python docs/site/gather.py build/pages
	$(BIN)/sphinx-build -q -W --keep-going -E -c docs/site build/pages build/site

wheel: $(READY)  ## a manylinux wheel with every instruction set, in dist
	$(BIN)/python -m pip install --quiet auditwheel patchelf
	rm -rf build/wheel
	GMSTATS_BUILDS=all $(BIN)/python -m build --outdir build/wheel
	$(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl

portability: $(READY)  ## other Pythons, compilers and processors; PARTS picks some
	bash .ci/portability $(PARTS)

sanitize: $(READY)  ## the tests on a separate build with bounds checks and AddressSanitizer
	bash .ci/sanitize $(abspath $(BIN)/python)

check-install: $(READY)  ## install as users do, outside the checkout, and run the vignettes
	bash .ci/check-install $(abspath $(BIN)/python)

vignettes: $(READY)  ## run the vignettes and write their Markdown and pictures
	$(BIN)/python vignettes/render.py

bench: $(VENV)/.bench  ## time each fit beside its peers; PARTS picks some of the suites
	$(BIN)/python benchmarks/run.py $(PARTS)

experiments: $(VENV)/.bench  ## rerun the papers' experiments
	$(BIN)/python benchmarks/run.py experiments experiments.timings

clean:
	rm -rf $(VENV) build dist *.egg-info demo.png
	find gmstats -type d \( -name _baseline -o -name '_avx*' \) -prune -exec rm -r {} +
	find gmstats -name '*.so' -delete

$(READY): pyproject.toml setup.py $(KERNELS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[test]'
	touch $@

$(VENV)/.bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@

$(VENV)/.docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@
