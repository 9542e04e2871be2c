"""A UMAP of the cells (McInnes et al. 2018).

igraph's implementation is used because umap-learn's compiles for half a minute in each process.
"""

import igraph
import numpy as np

from simcd.clustering.split import seeded_igraph
from simcd.model.neighbours import nearest, representatives
from simcd.workers import Workers, one_blas_thread

MOST_CELLS = 6000  # are laid out; the others go beside their nearest ones
NEIGHBOURS = 12
EPOCHS = 100
MIN_DISTANCE = 0.3


def layout(points: np.ndarray, workers: Workers) -> np.ndarray:
    """(cells, 2). One or two factors are shown as they are."""
    if points.shape[1] <= 2 or len(points) <= NEIGHBOURS + 1:
        return np.pad(points, ((0, 0), (0, 2)))[:, :2]
    chosen = representatives(len(points), MOST_CELLS)
    sample = points[chosen]
    with one_blas_thread():
        indices, distances = nearest(sample, sample, NEIGHBOURS + 1, workers)
        sources = np.broadcast_to(np.arange(len(sample))[:, None], indices.shape)
        is_other = indices != sources
        graph = igraph.Graph(
            len(sample), np.column_stack([sources[is_other], indices[is_other]]), directed=True
        )
        start = 10 * sample[:, :2] / (np.abs(sample[:, :2]).max() + 1e-12)
        with seeded_igraph(0):
            found = graph.layout_umap(
                dist=distances[is_other].tolist(),
                seed=start.tolist(),
                min_dist=MIN_DISTANCE,
                epochs=EPOCHS,
            )
        places = np.array(found.coords)
        if len(chosen) == len(points):
            return places
        others = places[nearest(points, sample, 3, workers)[0]]
    # The median keeps a cell out of the gap between two islands; the mean keeps cells apart.
    middle = np.median(others, axis=1)
    everyone = middle + np.clip(others.mean(axis=1) - middle, -MIN_DISTANCE, MIN_DISTANCE)
    everyone[chosen] = places
    return everyone
