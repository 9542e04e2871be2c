"""One file per method. `simcd.bench.contract` says what each gets and returns."""
