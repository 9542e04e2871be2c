"""Where the tools of the field put their counts, and what their file names mean."""

import re
from enum import Enum, auto
from pathlib import PurePath
from typing import NamedTuple


class Holds(Enum):
    CELLS = auto()
    ALL_CELLS = auto()  # Any other matrix in the run's folder repeats them.
    DROPLETS = auto()  # unfiltered, and read only if the sample has nothing better
    NO_COUNTS = auto()


class Layout(NamedTuple):
    tool: str
    pattern: str  # found in the path. For `Holds.ALL_CELLS`, what precedes it is the run's folder.
    holds: Holds = Holds.CELLS


CELLBENDER = Layout("CellBender", r"(?i:cellbender).*filtered\.h5$|output_filtered\.h5$")
PARSE = Layout("Parse", r"all-(sample|well)/DGE_filtered/", Holds.ALL_CELLS)
# A file has the first layout that matches it. Of one sample's files, the earliest is read.
LAYOUTS = [
    Layout("SimCD", r"(^|/)fit\.h5$", Holds.NO_COUNTS),
    Layout(
        "Cell Ranger", r"molecule_info|(probe|peak|tf)_bc_matrix|feature_slice", Holds.NO_COUNTS
    ),
    Layout("Xenium", r"\.zarr\.zip$|(^|/)(analysis|aux_outputs)\.tar", Holds.NO_COUNTS),
    Layout("STARsolo", r"UniqueAndMult|Solo\.out/(SJ|Velocyto)/", Holds.NO_COUNTS),
    Layout("kallisto", r"\.(nucleus|cell)\.mtx", Holds.NO_COUNTS),
    Layout("alevin", r"quants_\w+_mat", Holds.NO_COUNTS),
    Layout("CellBender", r"ckpt\.tar|posterior\.h5$", Holds.NO_COUNTS),
    Layout("BD Rhapsody", r"_DBEC_", Holds.NO_COUNTS),
    Layout("Cell Ranger", r"(?i)raw[_-](feature|gene)", Holds.DROPLETS),
    Layout("STARsolo, Parse, kallisto, BD Rhapsody", r"(?i:unfiltered)|(^|/)raw/", Holds.DROPLETS),
    Layout("Cell Ranger multi", r"per_sample_outs/", Holds.ALL_CELLS),
    Layout("ScaleBio", r"samples/[^/]+\.filtered\.matrix/", Holds.ALL_CELLS),
    Layout(
        "BD Rhapsody",
        r"(?<![^/])(?![^/]*(SampleTag|Multiplet))[^/]*_RSEC_MolsPerCell",
        Holds.ALL_CELLS,
    ),
    PARSE,
    CELLBENDER,
    Layout("Cell Ranger, Space Ranger", r"filtered_(feature|gene)_bc_matri"),
    Layout("STARsolo", r"Gene/filtered/"),
    Layout("STARsolo, with introns", r"GeneFull\w*/filtered/"),
    Layout("any, filtered", r"filtered"),
    Layout("Xenium, alevin, GEO and any other", r""),
]

_PACKING = r"(\.(gz|bz2|xz|zst))?"
MATRIX = re.compile(rf"(?i).*\.(mtx|h5|hdf5|h5ad|h5mu|loom){_PACKING}|quants_mat\.gz")
ARCHIVE = re.compile(rf"(?i).*\.(zip|tgz|tar{_PACKING})")
TABLE = re.compile(rf"(?i).*\.(csv|tsv|txt|tab|xlsx|counts){_PACKING}")
# A sample's splicing states are added up, if it has no total.
STATE = re.compile(r"(?i)(?<![a-z])((un)?spliced|(?<=\.)(mature|nascent)|ambiguous)(?=[/_.-])")
SKIPPED_FOLDERS = re.compile(r"analysis|spatial|SC_\w+_CS|__MACOSX|process|report|\..*")
# Words that mark a table of one sample's cells, and those that mark any other table of no counts.
ANNOTATION = re.compile(
    r"(?i)(?<![a-z])((cell[-_.]?)?(meta[-_.]?data|meta|anno(t(ations?)?)?)|cell[-_.]?(info|types?)"
    r"|allCells|Sample_Tag_Calls|obs)(?![a-z])"
)
OTHER_TABLE = re.compile(
    r"(?i)metadata|(?<![a-z])((sample)?sheet|readme|summary|metrics|filelist|md5(sums?)?|barcodes"
    r"|features)(?![a-z])|samples\.|genes\.|^cells\."
)
_ENDING = re.compile(
    r"(?i)(\.(mtx|h5|hdf5|h5ad|h5mu|loom|zarr|rds|rda|rdata|csv|tsv|txt|tab|xlsx|zip|tgz|tar|gz|bz2"
    r"|xz|zst))+$"
)
# What tools name their folders and files. It says nothing of which sample one is.
_GENERIC = (
    r"((sample_)?(filtered|raw|unfiltered)[_-])?(feature|gene)[_-]bc[_-]matri(x|ces)(_h5|_mex)?"
    r"|per_sample_outs|outs|Solo\.out|Gene(Full\w*)?|af_quant|alevin|quants(_mat)?|umiDedup-\w+"
    r"|cell_feature_matrix|cells_x_genes(\.\w+)?|(counts|DGE)_(un)?filtered|count_matrix|DGE|dem"
    r"|matrix|(raw_|umi_)?counts?|adata|filtered|raw|multi|cellranger|cellbender|out(put)?|htseq"
    r"|RSEC_MolsPerCell(_Unfiltered)?(_MEX)?|(un)?spliced|ambiguous"
)
_GENERIC_ENDS = re.compile(rf"(?i)((^|[-_.])({_GENERIC}))+$|^(({_GENERIC})[-_.])+|Solo\.out$")


def layout_of(path: PurePath) -> Layout:
    """``path`` is relative to the folder that the user named."""
    return next(layout for layout in LAYOUTS if re.search(layout.pattern, path.as_posix()))


def telling_parts(folders: tuple[str, ...], file: str) -> tuple[str, ...]:
    """What may name a sample: the parts of a path, less the tools' words."""
    parts = (
        _GENERIC_ENDS.sub("", part) for part in (*folders, _ENDING.sub("", file).rstrip("_.-"))
    )
    return tuple(dict.fromkeys(filter(None, (part.strip("_.").lstrip("-") for part in parts))))
