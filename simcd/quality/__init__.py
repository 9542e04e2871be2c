"""Quality control: damaged cells, near-empty droplets and doublets."""
