"""Posterior sampling. This package knows arrays, not files or AnnData."""
