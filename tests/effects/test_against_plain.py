"""The quick test of genes gives the p-values of the plain one."""

import numpy as np
import plain_gene_test
from conftest import make_study, rng_of, study_fit
from scipy import stats


def test_the_p_values_are_those_of_one_gene_at_a_time():
    data, rng = make_study(n_genes=120), rng_of(0)
    donors = np.unique(data.obs["donor"], return_inverse=True)[1]
    is_treated = np.arange(8) % 2
    by_donor = rng.normal(-0.5, 1.3, 120) + rng.normal(0, 0.2, (8, 120)) * rng.gamma(8, 1 / 8, 120)
    by_donor[:, :12] += np.outer(is_treated, np.linspace(-2, 2.5, 12))
    mean = np.exp(by_donor[donors] + rng.normal(0, 0.3, (data.n_obs, 1)))
    data.X = rng.negative_binomial(3, 3 / (3 + mean)).astype("f")
    data.obs["label"] = "one type"

    table = study_fit(data, labels="label").de("condition").loc[data.var_names]
    plain = stats.norm.isf(plain_gene_test.p_values(data.X.astype(float), donors, is_treated) / 2)
    assert plain.max() > 5
    np.testing.assert_allclose(table["z"].abs(), plain, rtol=0.08, atol=0.25)
