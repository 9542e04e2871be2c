"""Saved fits, AnnData, figures and the report. They take plain results, never a `Fit`."""
