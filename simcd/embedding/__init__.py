"""The map of the cells: a factor model, and its alignment across batches. It knows arrays only."""
