"""What every step computes with: blocks of cells, threads, kernels and whole files."""
