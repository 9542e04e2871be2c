"""The first step of reading: from folders and archives to a list of samples and their files."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from simcd.errors import InputError, Notice, Remark, listing
from simcd.io import layouts, unpack
from simcd.io.account import OUTRIGHT
from simcd.io.formats import hdf5, r_objects
from simcd.io.formats.market import ALEVIN_BINARY
from simcd.io.layouts import Holds, layout_of
from simcd.io.tables import naming_damage

MOST_DEPTH = 8
MOST_NESTED_ARCHIVES = 3
_ASSEMBLY = re.compile(
    r"(hg(?:18|19|38)|GRCh3\d\S*)|(mm(?:9|10|39)|GRCm3\d\S*)|(rn[4-7])|(dm[36])|(GRCz1\d)|(ercc92)"
)
_BINS = re.compile(r"square_\d+um|segmented_outputs")
_SORTED = "/"  # marks a sample that was sorted out of a pool. No name of a folder has it.
USUAL_BINS = "square_008um"  # which 10x advises for analysis


@dataclass(frozen=True)
class Sample:
    name: str
    paths: tuple[Path, ...]  # one, or one for each genome or splicing state
    are_states: bool = False
    annotation: Path | None = None  # a table that may describe its cells


@dataclass
class Found:
    samples: list[Sample] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # that were searched
    archives: dict[Path, str] = field(default_factory=dict)  # that were unpacked, with their names
    notes: list[str] = field(default_factory=list)


def find(named: Sequence[Sample], ignored: Collection[Path], scratch: unpack.Scratch) -> Found:
    """Open the folders and archives among the ``named`` paths, until only files of counts are left.

    One that holds a single sample gives it its name.
    """
    found = Found()

    def opened(sample: Sample, depth: int) -> list[Sample]:
        path = sample.paths[0]
        with naming_damage(path):
            if path.is_file() and unpack.is_archive(path):
                if depth >= MOST_NESTED_ARCHIVES:
                    raise InputError(f"{path} is archives within archives. Unpack it yourself.")
                found.archives[path] = sample.name
                path, depth = scratch.folder_of(path), depth + 1
                if len(members := list(path.iterdir())) == 1:
                    return opened(replace(sample, paths=(members[0],)), depth)
            if not path.is_dir() or is_zarr(path):
                return [sample]
            found.folders.append(path)
            inner = each_opened(in_folder(path, ignored, found.notes), depth)
        if len(inner) > 1:
            return inner
        annotation = inner[0].annotation or sample.annotation
        return [replace(inner[0], name=sample.name or inner[0].name, annotation=annotation)]

    def each_opened(samples: Sequence[Sample], depth: int) -> list[Sample]:
        pairs = [(outer, inner) for outer in samples for inner in opened(outer, depth)]
        if len({inner.name for _, inner in pairs}) == len(pairs):
            return [inner for _, inner in pairs]
        return [replace(inner, name=f"{outer.name}_{inner.name}") for outer, inner in pairs]

    found.samples = each_opened(named, 0)
    return found


def as_samples(paths: Sequence[Path]) -> list[Sample]:
    return [Sample(name, (path,)) for name, path in zip(names_of(paths), paths, strict=True)]


def is_zarr(path: Path) -> bool:
    return (path / ".zgroup").exists() or (path / "zarr.json").exists()


def in_folder(folder: Path, ignored: Collection[Path], notes: list[str]) -> list[Sample]:
    """Archives stay closed."""
    files = [p.relative_to(folder) for p in _walk(folder) if p.resolve() not in ignored]
    files = [path for path in files if layout_of(path).holds != Holds.NO_COUNTS]
    candidates, doubtful = _candidates(folder, files)
    if not candidates:
        raise InputError(
            f"{folder} holds no matrix.mtx, .h5, .h5ad, R object or table of counts. Name a folder "
            "of Cell Ranger outputs, or a file of counts."
        )
    distinct = _without_repeats(folder, _of_one_bin_size(candidates, folder, notes))
    by_sample = defaultdict(list)
    for path in distinct:
        by_sample[_telling_parts(folder / path, folder)].append(path)
    chosen = _best_of_each(by_sample, folder, notes)

    annotations = {
        _without_accession(_telling_parts(folder / path, folder, layouts.ANNOTATION)): folder / path
        for path in files
        if layouts.TABLE.fullmatch(path.name) and layouts.ANNOTATION.search(path.name)
    }
    samples = [
        Sample(
            name,
            tuple(folder / path for path in paths),
            are_states=bool(layouts.STATE.search(paths[0].as_posix())),
            annotation=annotations.get(_without_accession(parts)),
        )
        for name, (parts, paths) in zip(
            _names(chosen, folder.resolve().name), chosen.items(), strict=True
        )
    ]
    read = {path for paths in chosen.values() for path in paths}
    doubtful += [
        p for p in distinct if p.suffix != ".h5" and ".mtx" not in p.name and not _is_unfiltered(p)
    ]
    # What lies in a tool's own folder, beside its matrix, is that tool's.
    homes = {path.parent for path in read if _is_market(path)} - {Path()}
    runs = _runs(read)
    unread = [
        p
        for p in doubtful
        if p not in read and p.parent not in homes and not p.as_posix().startswith(runs)
    ]
    if unread:
        notes.append(
            Notice(
                f"Not read as counts: {listing(dict.fromkeys(unread))}. If one is a sample, give a "
                f"list of all the samples' paths. {OUTRIGHT}"
            )
        )
    return samples


def _candidates(folder: Path, files: list[Path]) -> tuple[list[Path], list[Path]]:
    """The files that hold counts, and others that might. R objects and tables are a last resort."""
    tables = [
        path
        for path in files
        if layouts.TABLE.fullmatch(path.name)
        and not (layouts.ANNOTATION.search(path.name) or layouts.OTHER_TABLE.search(path.name))
    ]
    matrices = [
        path
        for path in files
        if layouts.MATRIX.fullmatch(path.name)
        or layouts.ARCHIVE.fullmatch(path.name)
        or (folder / path).is_dir()
        or (path in tables and layout_of(path).tool == "BD Rhapsody" and "RSEC" in path.name)
    ]
    other_hdf5 = [p for p in matrices if p.suffix == ".h5" and hdf5.lacks_counts(folder / p)]
    from_r = [path for path in files if r_objects.ENDING.search(path.name)]
    found = [path for path in matrices if path not in other_hdf5]
    return found or from_r or tables, [*other_hdf5, *from_r, *tables]


def _runs(paths: Collection[Path]) -> tuple[str, ...]:
    """The folders of the runs whose every cell is in some of these files."""
    marked = [(path, layout_of(path)) for path in paths]
    return tuple(
        {
            path.as_posix()[: match.start()]
            for path, layout in marked
            if layout.holds == Holds.ALL_CELLS
            and (match := re.search(layout.pattern, path.as_posix()))
        }
    )


def _without_repeats(folder: Path, paths: list[Path]) -> list[Path]:
    """Less the pools, parts and other forms that a run writes beside its cells."""
    # Parse ends a barcode in its sublibrary's number once it has combined them.
    combined = [
        path
        for path in paths
        if layout_of(path) == layouts.PARSE
        and any(
            b"__s" in unpack.first_bytes(t) for t in (folder / path).parent.glob("cell_metadata*")
        )
    ]
    runs = _runs(paths)
    return combined or [
        path
        for path in paths
        if layout_of(path).holds == Holds.ALL_CELLS or not path.as_posix().startswith(runs)
    ]


def _best_of_each(
    by_sample: dict[tuple[str, ...], list[Path]], folder: Path, notes: list[str]
) -> dict[tuple[str, ...], list[Path]]:
    """CellBender's counts are read only if every sample has them, so that all are treated alike."""
    corrected = [
        [p for p in own if layout_of(p) == layouts.CELLBENDER] for own in by_sample.values()
    ]
    if all(corrected) and any(len(own) > 1 for own in by_sample.values()):
        notes.append(Remark("CellBender's counts were read, and not those that it corrected."))
    chosen = {
        parts: _best([p for p in own if all(corrected) or p not in theirs] or own, folder, notes)
        for (parts, own), theirs in zip(by_sample.items(), corrected, strict=True)
    }
    return {  # A pool's droplets lie above the samples that were sorted out of it.
        parts: paths
        for parts, paths in chosen.items()
        if not (
            _is_unfiltered(paths[0])
            and any(o != parts and o[: len(parts)] == parts for o in chosen)
        )
    }


def _best(paths: list[Path], folder: Path, notes: list[str]) -> list[Path]:
    """Of one sample's files: the best layout, in the form that is quickest to read."""

    def rank(path: Path) -> tuple:
        layout = layout_of(path)
        return (
            layout.holds == Holds.DROPLETS,
            bool(layouts.STATE.search(path.as_posix())),
            layouts.LAYOUTS.index(layout),
            "GeneFull" in path.as_posix(),
            bool(layouts.ARCHIVE.fullmatch(path.name)),
            _is_market(path) + (path.suffix == ".gz" and ".mtx" not in path.name),
            "total" not in path.name,
            "umiDedup" in path.name and "1MM" not in path.name,  # STARsolo's default
            len(path.name),
        )

    best = min(paths, key=rank)
    if any("GeneFull" in p.as_posix() for p in paths) and "GeneFull" not in best.as_posix():
        notes.append(
            Remark(
                "STARsolo's Gene counts were read. To count introns too, name its GeneFull folders."
            )
        )
    if "umiDedup" in best.name and len(paths) > 1:
        notes.append(Remark(f"Of STARsolo's ways to count UMIs, {best.name} was read. {OUTRIGHT}"))
    if layouts.STATE.search(best.as_posix()):
        return [
            p
            for p in paths
            if layouts.STATE.sub("", p.as_posix()) == layouts.STATE.sub("", best.as_posix())
        ]
    if _is_genome(folder / best.parent):
        return [p for p in paths if p.parent.parent == best.parent.parent and p.name == best.name]
    return [best]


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
        is_starsolos = path.name in ("SJ", "Velocyto") and any(folder.glob("Gene*"))
        if is_starsolos or layouts.SKIPPED_FOLDERS.fullmatch(path.name):
            continue
        if not path.is_dir() or is_zarr(path):
            found.append(path)
        elif depth:
            found += _walk(path, depth - 1)
    return found


def _of_one_bin_size(paths: list[Path], folder: Path, notes: list[str]) -> list[Path]:
    """Visium HD holds the same molecules once for each size of bin."""
    bins = {p: next(filter(_BINS.fullmatch, p.parts), None) for p in paths}
    sizes = sorted(set(filter(None, bins.values())))
    if len(sizes) < 2:
        return paths
    if USUAL_BINS not in sizes:
        raise InputError(
            f"{folder} has the same tissue in the bins {listing(sizes)}. Name one's folder."
        )
    notes.append(
        Remark(
            f"Of the bins {listing(sizes)}, {USUAL_BINS!r} was read. For another, name its folder."
        )
    )
    return [path for path in paths if bins[path] in (None, USUAL_BINS)]


def _is_genome(folder: Path) -> bool:
    """Cell Ranger 1 and 2 write a folder for each genome, with at most one of each species."""
    parent = folder.absolute().parent
    if "gene_bc_matrices" in parent.name or not _ASSEMBLY.fullmatch(folder.name):
        return "gene_bc_matrices" in parent.name
    species = [_ASSEMBLY.fullmatch(path.name) for path in parent.iterdir() if path.is_dir()]
    return len({match.lastindex for match in species if match}) == len(species)


def _telling_parts(
    path: Path, root: Path, without: re.Pattern[str] | None = None
) -> tuple[str, ...]:
    folders = path.relative_to(root).parts[: -2 if _is_genome(path.parent) else -1]
    if "per_sample_outs" in folders[:-1]:  # The run may be named after one of its samples.
        place = folders.index("per_sample_outs")
        return *layouts.telling_parts(folders[:place], ""), _SORTED + folders[place + 1]
    return layouts.telling_parts(folders, without.sub("", path.name) if without else path.name)


def _without_accession(parts: tuple[str, ...]) -> tuple[str, ...]:
    """GEO may give a sample's counts and its annotation two numbers."""
    return tuple(re.sub(r"^GSM\d+[-_](?=.)", "", part) for part in parts)


def _names(samples: Collection[tuple[str, ...]], fallback: str) -> list[str]:
    """Without the parts that all samples share. Those that Cell Ranger sorted keep their own."""
    own = [p[-1].removeprefix(_SORTED) for p in samples if p and p[-1].startswith(_SORTED)]
    if len(set(own)) == len(samples):
        return own
    shared = set.intersection(*map(set, samples)) if len(samples) > 1 else set()
    names = ("_".join([p for p in parts if p not in shared] or parts) for parts in samples)
    return [name.replace(_SORTED, "") or fallback for name in names]


def _is_unfiltered(path: Path) -> bool:
    return layout_of(path).holds == Holds.DROPLETS


def _is_market(path: Path) -> bool:
    return ".mtx" in path.name or path.name == ALEVIN_BINARY
