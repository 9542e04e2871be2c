"""Numbers that go up when our code changes a result, so that Snakemake runs that step again.

Those of the methods and simulators are in config/defaults.yaml. tests/bench/test_revisions.py
fails if a result moves and its revision does not.
"""

CUTTING = 1  # of data/: from a real data set to its cases
SCORING = {  # of summary/metrics.py, by task
    "de": 1,
    "embedding": 1,
    "map": 2,
    "within": 2,
    "abundance": 1,
    "pathways": 1,
    "cell_effects": 2,
}
