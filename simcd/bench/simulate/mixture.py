"""Normal mixtures that fit in a few lines of JSON."""

from typing import Any

import numpy as np


def fit(values: np.ndarray, n_components: int) -> dict[str, Any]:
    from sklearn.mixture import GaussianMixture  # It takes longer to load than a draw takes.

    model = GaussianMixture(n_components, n_init=10, reg_covar=1e-4, random_state=0).fit(values)
    parts = {"weights": model.weights_, "means": model.means_, "covariances": model.covariances_}
    return {name: np.round(part, 6).tolist() for name, part in parts.items()}


def draw(
    mixture: dict[str, Any], n: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The values (n, dimensions), and the component that each came from."""
    weights = np.array(mixture["weights"])
    means = np.array(mixture["means"])
    component = rng.choice(len(weights), n, p=weights / weights.sum())
    factors = np.linalg.cholesky(mixture["covariances"])[component]
    noise = np.einsum("ipq,iq->ip", factors, rng.standard_normal((n, means.shape[1])))
    return means[component] + noise, component
