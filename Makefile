# Each target makes its own environment in .venv, and needs no root.
PYTHON ?= python3
CORES ?= 2
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: quick test lint bench results

quick: $(VENV)/installed
	snakemake --cores $(CORES) --configfile config/quick.yaml
	@echo "Open results/quick/README.md"

# The spare worker fills the time that the cluster tests spend waiting.
test: lint
	pytest --numprocesses $$(($(CORES) + 1)) --dist loadfile --no-loadscope-reorder

lint: $(VENV)/installed
	ruff check .
	ruff format --check .
	mypy
	lint-imports
	snakefmt --check Snakefile workflow
	snakemake --lint

# DATA is the folder of the stand-in data sets that docs/benchmark.md lists.
bench: $(VENV)/installed
	python -m simcd.bench.speed --out results/speed.md $(if $(DATA),--data $(DATA))

# A clone's scripts are newer than its results, so their dates must not count; the rules' params
# hold a digest of the code. docs/clusters.md explains the rate limit.
results: $(VENV)/installed
	snakemake --cores $(CORES) --max-jobs-per-timespan 6000/1m --rerun-triggers mtime input params \
		--configfile config/config.yaml config/stand_ins.yaml config/published.yaml \
		--config data_dir=$(or $(DATA),data)

# torch comes first so that scvi-tools does not pull in a newer one. rpy2 is built against the
# machine's R, if it has one; its 3.6 series needs R 4.5.
$(VENV)/installed: pyproject.toml
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet torch==2.13.0
	$(VENV)/bin/pip install --quiet --editable ".[workflow,dask,dev]"
	if command -v Rscript >/dev/null; then \
		$(VENV)/bin/pip install --quiet \
			"$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')" \
			|| echo "rpy2 did not build, so the R methods will not run."; \
	fi
	touch $@
