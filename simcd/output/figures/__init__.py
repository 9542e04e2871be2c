"""The figures behind `simcd.plot` and the report."""
