"""The default engine: the cells' states on informative genes, then each gene given the states."""
