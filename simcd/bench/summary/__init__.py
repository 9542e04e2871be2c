"""Scores, tables, figures and the comparison with the paper."""
