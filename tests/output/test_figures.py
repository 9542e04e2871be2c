"""Figures as a journal gets them, and the scores that they can show."""

import itertools

import numpy as np
import pytest
import scanpy
from conftest import make_study, study_fit, thin
from matplotlib.text import Text

import simcd
from simcd import plot
from simcd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::simcd.SimcdWarning")
SETS = {
    "first": [f"g{g}" for g in range(10)],
    "a set with a long name": [f"g{g}" for g in range(10, 30)],
}
FIGURES = {
    "map": lambda fit: plot.embedding(fit),
    "split": lambda fit: plot.embedding(fit, split="condition"),
    "violin": lambda fit: plot.violin(fit, ["g0", "g100"]),
    "levels": lambda fit: plot.heatmap(fit, SETS["first"]),
    "changes": lambda fit: plot.heatmap(fit, SETS["first"], changes=True),
    "shares": lambda fit: plot.shares(fit),
    "abundance": lambda fit: plot.abundance(fit),
    "volcano": lambda fit: plot.volcano(fit.de("condition")),
    "pathways": lambda fit: plot.pathways(fit.pathways("condition", within="name", gene_sets=SETS)),
    "responses": lambda fit: plot.responses(fit.responses("condition")),
    "power": lambda fit: plot.power(fit.power("condition", within="name")),
}


@pytest.fixture(scope="module")
def fit():
    data = make_study(n_genes=600)
    thin(data, data.obs["condition"] == "stim", range(30), 0.3)
    halves = np.resize([" cell of the first kind", " $x^$ cell"], data.n_obs)
    data.obs["label"] += halves
    return study_fit(data, labels="label")


def shown_texts(figure):
    figure.draw_without_rendering()
    hidden = set()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            drawn = axis._update_ticks() if ax.axison else []
            hidden |= {
                label
                for tick in (*axis.majorTicks, *axis.minorTicks)
                if tick not in drawn
                for label in (tick.label1, tick.label2)
            }
    return [
        t
        for t in figure.findobj(Text)
        if t.get_visible() and t.get_text().strip() and t not in hidden
    ]


@pytest.mark.parametrize("name", FIGURES)
def test_no_labels_overlap_and_all_can_be_edited(fit, name, tmp_path):
    figure = FIGURES[name](fit)
    boxes = [
        (text.get_text(), Text.get_window_extent(text).padded(-1)) for text in shown_texts(figure)
    ]
    assert len(boxes) > 5
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for (a, first), (b, second) in pairs if first.overlaps(second)] == []
    assert [a for a, box in boxes if not all(figure.bbox.contains(*p) for p in box.corners())] == []
    for kind in ("svg", "pdf"):
        figure.savefig(tmp_path / f"figure.{kind}")
    assert "<text" in (tmp_path / "figure.svg").read_text()
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_the_command_draws_the_standard_set(fit, tmp_path):
    fit.write(tmp_path)
    main(["plot", str(tmp_path)], standalone_mode=False)
    assert len(list(tmp_path.rglob("*.pdf"))) >= 8


def test_a_score_is_scanpys_and_can_be_drawn(fit):
    data = fit.to_anndata()
    scanpy.pp.normalize_total(data, target_sum=1e4)
    scanpy.pp.log1p(data)
    scanpy.tl.score_genes(data, SETS["first"], ctrl_as_ref=False)
    ours = fit.score(SETS["first"])
    assert ours.corr(data.obs["score"]) > 0.95
    assert ours.mean() == pytest.approx(data.obs["score"].mean(), abs=0.1)
    assert plot.embedding(fit, ours).axes[0].collections[0].get_array().max() == pytest.approx(
        ours.max(), rel=0.3
    )
    with pytest.raises(simcd.InputError, match="S_PHASE"):
        fit.score("S_PHAZE")
