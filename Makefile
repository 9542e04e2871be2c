# Each target makes its own environment in .venv, and needs no root.
PYTHON ?= python3
CORES ?= 2
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

.PHONY: quick test lint newest data bench results studies originals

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

# The package alone, on the newest Python that NEWEST names, and the newest libraries.
NEWEST ?= $(PYTHON)
newest:
	$(NEWEST) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet . hypothesis pytest
	.venv-newest/bin/python -m pytest $$(cat tests/portable.txt)

# The files behind the published tables. Those that the folder has already are kept.
DATA ?= data
data: $(VENV)/installed
	snakemake --cores $(CORES) --snakefile workflow/public_data.smk --config data_dir=$(DATA)

bench: data
	$(PUBLISH) config/stand_ins.yaml --force results/speed.md

# A clone's scripts are newer than its figures, so their dates must not count.
PUBLISH = snakemake --cores $(CORES) --rerun-triggers mtime input params \
	--config data_dir=$(DATA) --configfile config/config.yaml

# Adds to the committed scores of the folder $(1). Once their cases are made again, they are marked
# as newer than those, so that only the missing ones run.
define add_to
	$(PUBLISH) $(2) -- cases
	find $(1)/scores -name '*.tsv' -exec touch {} +
	$(PUBLISH) $(2)
endef

results: data
	$(call add_to,results,config/stand_ins.yaml config/published.yaml)

studies: data
	$(call add_to,results/studies,config/published_studies.yaml)

# It needs the R packages DEsingle, zinbwave and clusterExperiment.
originals: data
	$(call add_to,results/originals,config/stand_ins.yaml config/originals.yaml)

# torch comes first so that scvi-tools does not pull in a newer one. rpy2 is built against the
# machine's R, if it has one, in the series that suits it.
$(VENV)/installed: pyproject.toml
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet torch==2.13.0
	$(VENV)/bin/pip install --quiet --editable ".[workflow,dask,dev]"
	if command -v Rscript >/dev/null; then \
		$(VENV)/bin/pip install --quiet "$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')" \
			|| echo "rpy2 did not build, so the R methods will not run."; \
	fi
	touch $@
