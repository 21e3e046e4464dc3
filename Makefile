# `make help` lists the targets. Each sets up .venv first, if need be.
.DEFAULT_GOAL := help
.NOTPARALLEL:
.PHONY: help setup quantiles grid multivariate dimensions experiments paper limits loglog published evidence changes peers watch-checks limit-checks checks \
	example test test-slurm soak lint bench pins

# Some sites put their own name in an environment variable called CLUSTER.
LAUNCHER = $(wildcard pipeline/openend/execution/launchers/$(CLUSTER).py)
ifeq ($(origin CLUSTER)$(LAUNCHER)$(findstring :,$(CLUSTER)),environment)
CLUSTER := auto
endif
CLUSTER ?= auto
# Recipes read these from the environment, so that spaces and quotes in them stay text.
export PYTHON CLUSTER SITE PATHS WORKERS OUT FILE TARGET_SE ONLY REAL

BIN := .venv/bin
# Studies need about half of what `make setup` installs, so a first table comes sooner.
READY := .venv/ready
COMPLETE := .venv/complete
DATA := pipeline/openend/data
RUN = --cluster "$$CLUSTER" $${SITE:+--site "$$SITE"} $${PATHS:+--paths "$$PATHS"} \
	$${WORKERS:+--workers "$$WORKERS"} $(ARGS)
# Only a full run in the usual place may replace a table that ships with the package.
TRIAL = $(PATHS)$(OUT)$(ARGS)$(TARGET_SE)
# A run with other paths goes to a folder that git ignores, and leaves the committed tables alone.
RESULTS = $(if $(PATHS)$(findstring --paths,$(ARGS)),results/trials,results)
PRECISION = $${TARGET_SE:+--target-se "$$TARGET_SE"}

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-13s %s\n", $$1, $$2}' Makefile
	@echo 'Studies take CLUSTER=where (see openend quantiles --help), SITE=file, PATHS=n, WORKERS=n,'
	@echo 'TARGET_SE=x (not for experiments), OUT=directory and ARGS="more options".'
	@echo 'With PATHS the results go to results/trials. PYTHON=interpreter chooses the Python of a new .venv.'

setup: $(COMPLETE) ## Install everything in .venv, at the pinned versions

$(READY): requirements-studies.txt pyproject.toml
	@sh scripts/setup.sh $<
	@touch $@

$(COMPLETE): requirements.txt pyproject.toml
	@sh scripts/setup.sh $<
	@touch $(READY) $@

quantiles: $(READY) ## The paper's quantile table, from 15,000 paths
	@$(BIN)/openend quantiles configs/paper.toml --out "$${OUT:-$(RESULTS)/paper}" $(RUN) $(PRECISION)

grid: $(READY) ## The whole grid; refreshes the thresholds that ship with the package
	@$(BIN)/openend quantiles configs/grid.toml --out "$${OUT:-$(RESULTS)/grid}" $(RUN) $(PRECISION)
	$(if $(TRIAL),,cp results/grid/quantiles.csv $(DATA)/quantiles.csv)

multivariate: $(READY) ## The authors' second table: R in 2, 5, 10 and 20 dimensions
	@$(BIN)/openend quantiles configs/multivariate.toml --out "$${OUT:-$(RESULTS)/multivariate}" $(RUN) $(PRECISION)

dimensions: $(READY) ## R and T in 2 to 27 dimensions; refreshes the thresholds that ship
	@$(BIN)/openend quantiles configs/dimensions.toml --out "$${OUT:-$(RESULTS)/dimensions}" $(RUN) $(PRECISION)
	$(if $(TRIAL),,cp results/dimensions/quantiles.csv $(DATA)/quantiles-dimensions.csv)

experiments: $(READY) ## The paper's level and power studies, and its two illustrations
	@for study in levels power late-change; do \
		$(BIN)/openend experiment $$study --out "$${OUT:-$(RESULTS)}/$$study" $(RUN) || exit; done
	@$(BIN)/python scripts/illustrations.py "$${OUT:-$(RESULTS)}/illustrations"

paper: ## Every table and figure of the paper that needs no download
	@$(MAKE) --no-print-directory quantiles OUT="$${OUT:+$$OUT/paper}"
	@$(MAKE) --no-print-directory grid OUT="$${OUT:+$$OUT/grid}"
	@$(MAKE) --no-print-directory experiments

example: $(COMPLETE) ## The paper's data example, from FILE=a NOAA file
	@test -n "$$FILE" || { echo 'error: give FILE=noaa.csv; docs/background/paper.md says where to get one' >&2; exit 2; }
	@mkdir -p "$${OUT:-$(RESULTS)/example}"
	@$(BIN)/openend monitor "$$FILE" --m 500 --paper --plot "$${OUT:-$(RESULTS)/example}/temperatures.png" $(ARGS)

limits: $(READY) ## Critical values for any horizon, with figures; refreshes the shipped table
	@$(BIN)/openend limits configs/limits.toml --out "$${OUT:-$(RESULTS)/limits}" $(RUN)
	@$(BIN)/openend limits configs/limits-loglog.toml --out "$${OUT:-$(RESULTS)/limits}/loglog" $(RUN)
	@$(BIN)/openend limits configs/limits-l.toml --out "$${OUT:-$(RESULTS)/limits}/l" $(RUN)
	@$(BIN)/openend limits configs/limits-dimensions.toml --out "$${OUT:-$(RESULTS)/limits}/dimensions" $(RUN)
	@$(BIN)/python -m openend.studies.limits.table "$${OUT:-$(RESULTS)/limits}" "$${OUT:-$(RESULTS)/limits}/loglog" \
		"$${OUT:-$(RESULTS)/limits}/l" "$${OUT:-$(RESULTS)/limits}/dimensions"
	$(if $(TRIAL),,cp results/limits/limits.npz $(DATA)/limits.npz)
	@$(BIN)/python scripts/limit_findings.py "$${OUT:-$(RESULTS)/limits}"

loglog: $(READY) ## The extrapolated quantiles of the log-log weight
	@$(BIN)/openend quantiles configs/loglog.toml --out "$${OUT:-$(RESULTS)/loglog}" $(RUN) $(PRECISION)

published: $(READY) ## Closed-end quantiles of two detectors that others have tabulated
	@$(BIN)/openend quantiles configs/published.toml --plugin configs/published.py \
		--out "$${OUT:-$(RESULTS)/published}" $(RUN) $(PRECISION)

evidence: $(READY) ## The experiments behind the manual's figures; ONLY= picks some by name
	@for name in $${ONLY:-$(basename $(notdir $(wildcard configs/evidence/*.toml)))}; do \
		$(BIN)/openend experiment "configs/evidence/$$name.toml" --plugin configs/evidence/models.py \
			--out "$${OUT:-$(RESULTS)/evidence}/$$name" $(RUN) || exit; done

changes: $(COMPLETE) ## Intervals for dates, restarts, trends and families; a figure of the manual
	@$(BIN)/python scripts/changes.py "$${OUT:-$(RESULTS)/changes}" $${PATHS:+--paths "$$PATHS"}
	@$(BIN)/openend monitor examples/fleet.csv --column south --m 150 \
		--plot "$${OUT:-$(RESULTS)/changes}/restart.png" >/dev/null

# river goes into a folder of its own, so that it changes none of the pinned versions.
.venv/peers/river: | $(COMPLETE)
	@$(BIN)/python -m pip install --quiet --no-deps --target .venv/peers river==0.27.0 narwhals==2.31.0

peers: .venv/peers/river ## Delays and levels of T, L and watch, beside FOCuS and river's ADWIN
	@PYTHONPATH=.venv/peers $(BIN)/python scripts/peers.py "$${OUT:-$(RESULTS)/peers}" $${PATHS:+--paths "$$PATHS"}

watch-checks: .venv/peers/river ## watch and its peers on unsteady series; REAL=directory adds real ones
	@PYTHONPATH=.venv/peers $(BIN)/python scripts/watch.py "$${OUT:-$(RESULTS)/watch}" \
		$${PATHS:+--paths "$$PATHS"} $${REAL:+--real "$$REAL"}
	@for name in sensor requests; do \
		$(BIN)/openend watch examples/$$name.csv --plot "$${OUT:-$(RESULTS)/watch}/$$name.png" >/dev/null; done

limit-checks: $(READY) ## Bias and independent checks of the shipped table of limits
	@$(BIN)/python scripts/limit_bias.py "$${OUT:-$(RESULTS)/limit-checks}"
	@$(BIN)/python scripts/limit_checks.py "$${OUT:-$(RESULTS)/limit-checks}"

checks: $(READY) ## se_mc against independent seeds
	@$(BIN)/python scripts/standard_errors.py "$${OUT:-$(RESULTS)/checks}"

test: $(COMPLETE) ## The tests that need neither Slurm nor root; LONG=1 adds the slowest
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(if $(LONG),-m 'not slurm') $(ARGS)

test-slurm: $(COMPLETE) ## The Slurm tests, on a private Slurm on loopback
	$(BIN)/python tests/private_slurm.py $(BIN)/pytest -m slurm --numprocesses 3 tests/slurm $(ARGS)

soak: $(COMPLETE) ## Kill and restart runs at random, on that Slurm; every store must end clean
	$(BIN)/python tests/private_slurm.py $(BIN)/python tests/soak.py $(ARGS)

lint: $(COMPLETE) ## ruff, mypy and the layers of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo --no-cache

bench: $(COMPLETE) ## Speed and memory against their targets; ARGS= picks groups
	@$(BIN)/python -m benchmarks $(ARGS)

PIN = uv pip compile --universal --python-version 3.11 --fork-strategy fewest --no-annotate \
	--custom-compile-command "make pins" --quiet

pins: ## Rewrite the two requirements files from pyproject.toml; needs uv
	$(PIN) pyproject.toml --extra dev -o requirements.txt
	echo setuptools | $(PIN) pyproject.toml - -c requirements.txt -o requirements-studies.txt \
		$(addprefix --no-emit-package ,pyarrow openpyxl et-xmlfile)
