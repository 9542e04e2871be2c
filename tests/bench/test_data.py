"""Downloads from a loopback server, and loaders on files in the publishers' layouts."""

import gzip
import tarfile

import numpy as np
import pandas as pd
import pytest
from conftest import checksum
from scipy import sparse
from scipy.io import mmwrite

from simcd import InputError
from simcd.bench.data import loaders
from simcd.bench.data.cases import make_case
from simcd.bench.data.download import download
from simcd.bench.data.ontology import read_annotation
from simcd.bench.data.prepare import load, prepare
from simcd.bench.plan import entries
from simcd.bench.running import store
from simcd.io.dataset import Dataset
from simcd.io.read import read

COUNTS = np.random.default_rng(0).poisson(4, (5, 6)) + 1  # genes by cells


def test_a_cut_transfer_is_retried_and_a_mirror_is_tried(server, tmp_path):
    (server.folder / "a.txt").write_text("x" * 500)
    server.cuts["a.txt"] = 2
    download([f"{server.url}/gone.txt", f"{server.url}/a.txt"], None, tmp_path / "a.txt")
    assert (tmp_path / "a.txt").read_text() == "x" * 500


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr("pooch.core.time.sleep", lambda _: None)


def test_a_busy_server_is_asked_again(server, tmp_path):
    (server.folder / "busy").write_text("x")
    server.busy["busy"] = [429, 408]
    download([f"{server.url}/busy"], None, tmp_path / "a")
    assert (tmp_path / "a").read_text() == "x"


@pytest.mark.parametrize(
    ("name", "cuts", "digest", "cause"),
    [
        ("b.txt", 9, None, "IncompleteRead"),
        ("b.txt", 0, "md5:" + "0" * 32, "does not match"),
        ("no", 0, None, "404"),
    ],
)
def test_a_bad_download_leaves_nothing_and_says_what_to_do(
    server, tmp_path, name, cuts, digest, cause
):
    (server.folder / "b.txt").write_text("x" * 500)
    server.cuts[name] = cuts
    with pytest.raises(
        InputError, match=f"{server.url}/{name}: .*{cause}.*\n.*save it as {tmp_path}"
    ):
        download([f"{server.url}/{name}"], digest, tmp_path / name)
    assert not list(tmp_path.iterdir())


def fetched(server, tmp_path, loader, **names):
    """Resolve an entry, download its files and load it, as the workflow does."""
    files = {
        role: {"url": f"{server.url}/{name}", "checksum": checksum(server.folder / name)}
        for role, name in names.items()
    }
    config = {"data_dir": ".", "downloads": tmp_path}
    entry = entries.resolve("x", {"loader": loader, "files": files}, config)
    for file in entry["files"].values():
        download(file["urls"], file["checksum"], tmp_path / file["path"])
    return entry, load(entry)


def cortex_text():
    names = "tissue,group #,total mRNA mol,well,sex,age,diameter,cell_id,level1class,level2class"
    values = {"cell_id": list("abcdef"), "level1class": list("xxyyzz"), "age": range(20, 26)}
    lines = [["(none)" * (n in values), n, *values.get(n, [1] * 6)] for n in names.split(",")]
    lines += [[""] * 8, *([f"G{g}", 99, *row] for g, row in enumerate(COUNTS))]
    return "".join("\t".join(map(str, line)) + "\n" for line in lines)


def test_cortex(server, tmp_path):
    (server.folder / "e.txt").write_text(cortex_text())
    entry, data = fetched(server, tmp_path, "cortex", expression="e.txt")
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T)
    assert data.cells.loc["c", ["label", "age"]].tolist() == ["y", 22]

    (tmp_path / entry["files"]["expression"]["path"]).write_text("put here by hand")
    with pytest.raises(InputError, match="checksum"):
        load(entry)


@pytest.mark.parametrize(
    "content",
    [
        cortex_text().replace("\t" * 7 + "\n", "").encode(),
        cortex_text().replace("\n", "\t\r\n").encode("utf-16"),
        ("A title\n\n" + cortex_text().replace("\t", ";")).encode("utf-8-sig"),
    ],
    ids=["no blank line", "UTF-16 with an empty column", "a title and semicolons"],
)
def test_a_resaved_cortex_file_loses_no_gene(tmp_path, content):
    (tmp_path / "e.txt").write_bytes(content)
    np.testing.assert_array_equal(loaders.cortex(tmp_path / "e.txt").counts.toarray(), COUNTS.T)


@pytest.mark.parametrize(
    ("loader", "text", "cause"),
    [
        (loaders.cortex, "<html>Please sign in</html>", "not the CORTEX table"),
        (loaders.cortex, cortex_text()[:-6], "line 16 does not hold a count for each of the 6"),
    ],
    ids=["a web page", "a cut file"],
)
def test_a_wrong_file_is_named(tmp_path, loader, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=f"{cause}.*Get the file again"):
        loader(tmp_path / "file")


def test_pbmc_joins_on_batch_and_barcode(server, tmp_path):
    barcodes = [base * 16 for base in "ACG"]
    for batch, counts in {"pbmc8k": COUNTS[:, :3], "pbmc4k": COUNTS[:, 3:]}.items():
        folder = tmp_path / batch / "filtered_gene_bc_matrices" / "GRCh38"
        folder.mkdir(parents=True)
        mmwrite(folder / "matrix.mtx", sparse.coo_matrix(counts))
        (folder / "genes.tsv").write_text("".join(f"ENSG{g}\tG{g}\n" for g in range(5)))
        (folder / "barcodes.tsv").write_text("".join(f"{code}-1\n" for code in barcodes))
        with tarfile.open(server.folder / f"{batch}.tar.gz", "w:gz") as archive:
            archive.add(folder.parent, folder.parent.name)
    listed = [f"{code}-1" for code in barcodes] + [f"{code}-11" for code in barcodes[1:]]
    metadata = {
        "barcodes": pd.DataFrame(index=listed),
        "design": pd.DataFrame({"batchpbmc4k": [0, 0, 0, 1, 1]}, index=range(1, 6)),
        "clusters": np.array([0, 0, 0, 1, 1]),
        "list_clusters": np.array(["B", "T"]),
    }
    pd.to_pickle(metadata, server.folder / "m.pickle")
    archives = {batch: f"{batch}.tar.gz" for batch in ("pbmc8k", "pbmc4k")}
    data = fetched(server, tmp_path, "pbmc", metadata="m.pickle", **archives)[1]
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T[[0, 1, 2, 4, 5]])
    assert data.cells["label"].tolist() == list("BBBTT")


def test_hypothalamus(server, tmp_path):
    ids = [
        f"B{j % 2 + 1}_AC{j}_{diet}" for j, diet in enumerate(["Normal", "Hungry1", "Normal."] * 2)
    ]
    counts = pd.DataFrame(COUNTS, [f"G{g}" for g in range(5)], ids)
    counts.to_csv(server.folder / "c.txt.gz", sep="\t", index_label="Gene")
    clusters = pd.DataFrame({"Cell_ID_temp": range(6), "SVM_clusterID": list("uvwxyz")}, ids)
    clusters.iloc[::-1].to_csv(server.folder / "k.csv.gz")
    data = fetched(server, tmp_path, "hypothalamus", counts="c.txt.gz", clusters="k.csv.gz")[1]
    np.testing.assert_array_equal(data.counts.toarray(), COUNTS.T)
    assert data.cells.iloc[1].tolist() == ["v", "B2", "Hungry"]


def test_loaders_on_real_values(real_data):
    cortex = loaders.cortex(real_data / "layouts/cortex_rebuilt_30cells_600genes.txt")
    assert cortex.counts.shape == (30, 600)
    assert cortex.counts[:4, 0].toarray().ravel().tolist() == [0, 6, 15, 7]
    archive = real_data / "layouts/pbmc4k_rebuilt_100cells_filtered_gene_bc_matrices.tar.gz"
    assert len(read(archive).cells) == 100


def test_annotation_is_carried_up_the_ontology(tmp_path):
    terms = {
        1: "",
        2: "is_a: GO:1 ! a",
        3: "relationship: part_of GO:2 ! b",
        4: "is_obsolete: true",
    }
    stanzas = [
        f"[Term]\nid: GO:{n}\nname: t{n}\nnamespace: bp\n{x}".strip() for n, x in terms.items()
    ]
    (tmp_path / "go.obo").write_text("format-version: 1.2\n\n" + "\n\n".join(stanzas) + "\n")
    rows = [("A", "enables", 3), ("B", "NOT|enables", 3), ("C", "", 4), ("D", "", 1)]
    gaf = "!gaf-version: 2.2\n" + "".join(f"MGI\t1\t{g}\t{q}\tGO:{n}\tref\n" for g, q, n in rows)
    (tmp_path / "mgi.gaf.gz").write_bytes(gzip.compress(gaf.encode()))
    pairs = read_annotation(tmp_path / "mgi.gaf.gz", tmp_path / "go.obo")[0]
    assert sorted(pairs["symbol"] + pairs["go_id"]) == ["AGO:1", "AGO:2", "AGO:3", "DGO:1"]


def test_annotation_tables_go_through_the_common_reader(tmp_path):
    pairs, terms = tmp_path / "pairs.csv", tmp_path / "terms.csv"
    pairs.write_text("My genes\nSymbol;GO_ID\nNA;GO:1\nB;GO:1\n", encoding="utf-16")
    terms.write_text("go_id,term,domain\nGO:1,a,bp\n")
    assert read_annotation(pairs, terms)[0]["symbol"].tolist() == ["NA", "B"]
    with pytest.raises(InputError, match="'term'"):
        read_annotation(pairs, pairs)
    terms.write_text("go_id,term,domain\nGO:2,a,bp\n")
    with pytest.raises(InputError, match="No term"):
        read_annotation(pairs, terms)


@pytest.fixture
def contrast_case(adata, tmp_path):
    def make(contrast, **keys):
        adata.write_h5ad(tmp_path / "a.h5ad")
        given = {"path": "a.h5ad", "contrasts": {"c": contrast}, **keys}
        entry = entries.resolve("x", given, {"data_dir": tmp_path})
        prepare(entry, tmp_path / "x.npz")
        parameters = {
            "label": None,
            "contrast": entry["contrasts"]["c"],
            "covariates": [],
            "sample": entry["sample"],
        }
        return make_case(Dataset(**store.load(tmp_path / "x.npz")), parameters, seed=1)

    return make


def test_a_short_group_is_used_whole_and_the_truth_stays_apart(contrast_case, tmp_path):
    (tmp_path / "truth.csv").write_text("id,gene,p\n1,g3,0.01\n2,g1,0.5\n3,other,0.01\n4,g2,NA\n")
    contrast = {"column": "label", "level": "T", "reference": "B", "cells_per_group": 50}
    case = contrast_case(contrast | {"truth": {"column": "p", "below": 0.05}}, truth="truth.csv")
    kept = (case.cells["group"] != "treated").sum()  # The filters may take a cell or two of 40.
    assert 36 < kept <= 40
    assert f"all {kept} cells of B are used" in case.note
    assert case.gene_truth["de"].dropna().to_dict() == {"g1": 0, "g3": 1}
    case.save(tmp_path / "input.npz", tmp_path / "truth.npz")
    visible = store.load(tmp_path / "input.npz")
    assert (list(visible), list(visible["cells"])) == (["counts", "genes", "cells"], ["group"])


def test_thinning_plants_its_effects_between_halves_of_the_samples(contrast_case, adata):
    planted = {"split": "samples", "planted": "random_genes", "settings": {"share": 0.5}}
    case = contrast_case(planted, sample="donor")
    assert case.cells.groupby("group", observed=True)["sample"].nunique().tolist() == [3, 3]
    treated, counts = (case.cells["group"] == "treated").to_numpy(), case.counts.toarray()
    kept = [counts[side].sum(axis=0) / adata.X[side].sum(axis=0) for side in (treated, ~treated)]
    errors = np.log2(kept[0] / kept[1]) - case.gene_truth["log2fc"]
    assert np.sqrt(np.mean(errors**2)) < 0.15


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ({"split": "cells", "planted": "random_gene"}, "Did you mean 'random_genes'"),
        ({"split": "cells", "planted": "nothing", "settings": {"dept": 1}}, "are 'depth'"),
        ({"column": "condition", "planted": "random_genes"}, "needs a split"),
        ({"split": "cells", "planted": "ambient_rna"}, "needs samples"),
    ],
)
def test_a_mistake_in_a_planted_study_is_named(contrast_case, contrast, message):
    with pytest.raises(InputError, match=message):
        contrast_case(contrast)
