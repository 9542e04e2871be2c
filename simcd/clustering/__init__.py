"""Groups of cells, and what marks them."""
