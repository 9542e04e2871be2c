"""Steps that several methods have in common."""

USUAL_RESOLUTION = 0.5  # of the peers' graph clustering
RESOLUTIONS = (0.05, 0.1, 0.2, 0.3, 0.5, 0.8, 1.0, 1.5, 2.0, 3.0)  # among which their best is found
