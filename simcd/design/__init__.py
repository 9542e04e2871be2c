"""Formulas, covariates, replicates and contrasts: from a data set to a checked `Study`."""
