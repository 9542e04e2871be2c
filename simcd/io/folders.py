"""The samples in a folder, and for each the one file to read."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from simcd.errors import InputError, listing
from simcd.io.account import OUTRIGHT
from simcd.io.formats import hdf5, r_objects
from simcd.io.formats.market import ALEVIN_BINARY

MOST_DEPTH = 8
_PACKING = r"(\.(gz|bz2|xz))?"
_COUNTS = re.compile(rf"(?i).*\.(mtx|h5|hdf5|h5ad|h5mu|loom){_PACKING}|{ALEVIN_BINARY}")
_ARCHIVES = re.compile(rf"(?i).*\.(zip|tgz|tar{_PACKING})")
_TABLES = re.compile(rf"(?i).*\.(csv|tsv|txt|tab|xlsx){_PACKING}")
_ENDING = re.compile(
    r"(?i)(\.(mtx|h5|hdf5|h5ad|h5mu|loom|zarr|rds|rda|rdata|csv|tsv|txt|tab|xlsx|zip|tgz|tar|gz|bz2|xz))+$"
)
_NOT_COUNTS = re.compile(
    r"(?i)molecule_info|probe_bc_matrix|feature_slice|peak_bc_matrix|tf_bc_matrix|^fit\.h5$|^UniqueAndMult"
    r"|\.(mature|nascent|ambiguous|nucleus|cell)\.mtx|^(un)?spliced\.mtx|^ambiguous\.mtx|quants_\w+_mat|^ckpt\.tar"
    r"|\.zarr\.zip$|^(analysis|aux_outputs)\.tar|_DBEC_"
)
_NOT_TABLES = re.compile(
    r"(?i)meta[-_.]?data|(?<![a-z])(meta|annot(ations?)?|(sample)?sheet|readme|summary|metrics|filelist"
    r"|md5(sums?)?|barcodes|features)(?![a-z])|samples\.|genes\.|^cells\."
)
_SKIPPED_FOLDERS = re.compile(r"analysis|spatial|SC_\w+_CS|__MACOSX|process|report|\..*")
# What tools name their folders and files. It says nothing of which sample one is.
_GENERIC = (
    r"((sample_)?(filtered|raw|unfiltered)[_-])?(feature|gene)[_-]bc[_-]matri(x|ces)(_h5|_mex)?"
    r"|per_sample_outs|outs|Solo\.out|Gene(Full\w*)?|af_quant|alevin|quants(_mat)?|umiDedup-\w+|cell_feature_matrix|cells_x_genes(\.total)?"
    r"|(counts|DGE)_(un)?filtered|count_matrix|DGE|matrix|(raw_|umi_)?counts?|adata|filtered|raw|multi"
)
_ASSEMBLY = re.compile(
    r"(hg(?:18|19|38)|GRCh3\d\S*)|(mm(?:9|10|39)|GRCm3\d\S*)|(rn[4-7])|(dm[36])|(GRCz1\d)|(ercc92)"
)
_BINS = re.compile(r"square_\d+um|segmented_outputs")
USUAL_BINS = "square_008um"  # which 10x advises for analysis
_UNFILTERED = re.compile(r"(?i)(^|[/_.-])(raw[_-](feature|gene)|unfiltered|raw/)")


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def find_samples(
    folder: Path, ignored: Collection[Path], notes: list[str]
) -> dict[str, list[Path]]:
    """By sample's name: its file, or a matrix for each of its genomes."""
    files = [path for path in _walk(folder) if path.resolve() not in ignored]
    found = [p for p in files if p.is_dir() or _COUNTS.fullmatch(p.name)]
    found += [path for path in files if _ARCHIVES.fullmatch(path.name)]
    found = [path for path in found if not _NOT_COUNTS.search(path.name)]
    tables = [path for path in files if _TABLES.fullmatch(path.name)]
    unread = [path for path in found if path.suffix == ".h5" and hdf5.lacks_counts(path)]
    from_r = [path for path in files if r_objects.ENDING.search(path.name)]
    unnamed = [p for p in tables if not (_NOT_TABLES.search(p.name) or _NOT_COUNTS.search(p.name))]
    _check_splicing_states(files, found)
    found = [path for path in found if path not in unread]
    unread += [*from_r, *(unnamed if found else tables)]
    found = _of_one_bin_size(found or from_r or unnamed, folder, notes)
    # Parse writes every sample twice: by itself, and with all the others.
    found = [
        p for p in found if {"all-sample", "all-well"} & set(p.relative_to(folder).parts)
    ] or found
    if not found:
        raise InputError(
            f"{folder} holds no matrix.mtx, .h5, .h5ad, R object or table of counts. Name a folder "
            "of Cell Ranger outputs, or a file of counts."
        )

    by_sample = defaultdict(list)
    for path in found:
        by_sample[_telling_parts(path, folder)].append(path.relative_to(folder))
    chosen = {parts: _best(paths, folder, notes) for parts, paths in by_sample.items()}
    read = {folder / path for paths in chosen.values() for path in paths}
    unread += [
        p for p in found if p.suffix != ".h5" and ".mtx" not in p.name and not _is_unfiltered(p)
    ]
    # What lies in a tool's own folder, beside its matrix, is that tool's.
    homes = {path.parent for path in read if ".mtx" in path.name or path.name == ALEVIN_BINARY} - {
        folder
    }
    if unread := [p.relative_to(folder) for p in unread if p not in read and p.parent not in homes]:
        notes.append(
            f"Not read as counts: {listing(dict.fromkeys(unread))}. If one is a sample, give a "
            f"list of all the samples' paths. {OUTRIGHT}"
        )
    # A pool's droplets lie above the samples that were sorted out of it.
    for parts, (path, *_) in list(chosen.items()):
        has_samples = any(other != parts and other[: len(parts)] == parts for other in chosen)
        is_sorted = any("per_sample_outs" in own[0].parts for own in chosen.values())
        is_pool = _is_unfiltered(path) or (is_sorted and "per_sample_outs" not in path.parts)
        if has_samples and is_pool:
            del chosen[parts]
    if unfiltered := [path for path, *_ in chosen.values() if _is_unfiltered(path)]:
        notes.append(
            f"{listing(unfiltered, 3)} has unfiltered droplets by its name, and no filtered matrix "
            "is beside it. Keep the cells with min_genes=200 (--min-genes 200)."
        )
    names = _names(list(chosen), folder.resolve().name)
    return {
        name: [folder / path for path in paths]
        for name, paths in zip(names, chosen.values(), strict=True)
    }


def _check_splicing_states(files: list[Path], found: list[Path]) -> None:
    """kallisto's nac workflow may write a gene's counts in parts, and no sum of them."""
    parts = [path for path in files if ".mature.mtx" in path.name]
    if parts and not found:
        raise InputError(
            f"{parts[0].parent} has the mature, nascent and ambiguous counts, and no sum of them. "
            f"Run kb count with --sum total, or name the matrix that you want. {OUTRIGHT}"
        )


def names_of(paths: Sequence[Path]) -> list[str]:
    """A name for each of some samples' paths."""
    resolved = [path.absolute() for path in paths]
    if len(set(resolved)) < len(resolved):
        raise InputError("The list of samples names a path twice. Remove one.")
    root = Path(os.path.commonpath([path.parent for path in resolved]))
    names = _names([_telling_parts(path, root) for path in resolved], root.name)
    return names if len(set(names)) == len(names) else [str(p.relative_to(root)) for p in resolved]


def _walk(folder: Path, depth: int = MOST_DEPTH) -> list[Path]:
    """Files, and zarr stores as if they were files."""
    found: list[Path] = []
    for path in sorted(folder.iterdir()):
        is_starsolos = path.name in ("SJ", "Velocyto") and (
            folder.name.endswith("Solo.out") or any(folder.glob("Gene*"))
        )
        if is_starsolos or _SKIPPED_FOLDERS.fullmatch(path.name):
            continue
        if not path.is_dir() or is_zarr(path):
            found.append(path)
        elif depth:
            found += _walk(path, depth - 1)
    return found


def _of_one_bin_size(paths: list[Path], folder: Path, notes: list[str]) -> list[Path]:
    """Visium HD holds the same molecules once for each size of bin."""
    bins = {p: next(filter(_BINS.fullmatch, p.relative_to(folder).parts), None) for p in paths}
    sizes = sorted(set(filter(None, bins.values())))
    if len(sizes) < 2:
        return paths
    if USUAL_BINS not in sizes:
        raise InputError(
            f"{folder} has the same tissue in the bins {listing(sizes)}. Name one's folder."
        )
    notes.append(
        f"Of the bins {listing(sizes)}, {USUAL_BINS!r} was read. For another, name its folder."
    )
    return [path for path in paths if bins[path] in (None, USUAL_BINS)]


def _is_genome(folder: Path) -> bool:
    """Cell Ranger 1 and 2 write a folder for each genome, with at most one of each species."""
    parent = folder.absolute().parent
    if "gene_bc_matrices" in parent.name or not _ASSEMBLY.fullmatch(folder.name):
        return "gene_bc_matrices" in parent.name
    species = [_ASSEMBLY.fullmatch(path.name) for path in parent.iterdir() if path.is_dir()]
    return len({match.lastindex for match in species if match}) == len(species)


def _telling_parts(path: Path, root: Path) -> tuple[str, ...]:
    """The parts of a path below ``root`` that may name its sample."""
    folders = path.relative_to(root).parts[: -2 if _is_genome(path.parent) else -1]
    parts = [*folders, _ENDING.sub("", path.name)]
    ends = rf"(?i)((^|[-_.])({_GENERIC}))+$|^(({_GENERIC})[-_.])+|Solo\.out$"
    trimmed = (re.sub(ends, "", part).strip("_.").lstrip("-") for part in parts)
    return tuple(dict.fromkeys(filter(None, trimmed)))


def _names(samples: list[tuple[str, ...]], fallback: str) -> list[str]:
    """Without the parts that all samples share."""
    shared = set.intersection(*map(set, samples)) if len(samples) > 1 else set()
    return [
        "_".join([p for p in parts if p not in shared] or parts) or fallback for parts in samples
    ]


def _is_unfiltered(path: Path) -> bool:
    return bool(_UNFILTERED.search(path.as_posix()))


def _best(paths: list[Path], folder: Path, notes: list[str]) -> list[Path]:
    """Of one sample's files, the filtered one that is quickest to read."""

    def rank(path: Path) -> tuple:
        is_packed = bool(_ARCHIVES.fullmatch(path.name))
        kind = (
            "GeneFull" in path.as_posix(),
            is_packed,
            path.name == ALEVIN_BINARY,
            ".mtx" in path.name,
        )
        return (
            _is_unfiltered(path),
            "filtered" not in path.as_posix(),
            *kind,
            "total" not in path.name,
            "umiDedup" in path.name and "1MM" not in path.name,  # STARsolo's default
            len(path.name),
        )

    best = min(paths, key=rank)
    if any("GeneFull" in p.as_posix() for p in paths) and "GeneFull" not in best.as_posix():
        notes.append(
            "STARsolo's Gene counts were read. To count introns too, name its GeneFull folders."
        )
    if "umiDedup" in best.name and len(paths) > 1:
        notes.append(f"Of STARsolo's ways to count UMIs, {best.name} was read. {OUTRIGHT}")
    if not _is_genome(folder / best.parent):
        return [best]
    return [p for p in paths if p.parent.parent == best.parent.parent and p.name == best.name]
