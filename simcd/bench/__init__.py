"""The benchmark: simulators, data sets, competitors, metrics and figures. Not a public API."""
