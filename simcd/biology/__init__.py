"""What is known of genes: the markers of cell types, and gene sets."""
