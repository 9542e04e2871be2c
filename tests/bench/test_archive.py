import json
import shutil

import pytest

from simcd import InputError
from simcd.bench.running import archive

CASE = "scores/simulated/hgnb/log2fc-0.848/1"


def write(folder, name, status="ok"):
    path = folder / CASE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"runs": [{"status": status, "note": f"é {name}"}]}))
    return path


def restored(folder, *names):
    shutil.rmtree(folder / "scores")
    archive.unpack(folder, [f"{CASE}/{name}" for name in names])
    return {path.name: json.loads(path.read_text()) for path in folder.glob("scores/**/*.json")}


def test_only_the_scores_asked_for_come_back_and_they_come_back_whole(tmp_path):
    content = json.loads(write(tmp_path, "a.11.json").read_text())
    write(tmp_path, "b.22.json")
    archive.pack(tmp_path)
    assert restored(tmp_path, "a.11.json", "b.33.json") == {"a.11.json": content}


def test_packing_keeps_other_runs_replaces_stale_scores_and_leaves_out_failures(tmp_path):
    for name in ("a.11.json", "b.22.json"):
        write(tmp_path, name)
    archive.pack(tmp_path)
    shutil.rmtree(tmp_path / "scores")
    write(tmp_path, "a.99.json")
    write(tmp_path, "c.33.json", "failed: x")
    archive.pack(tmp_path)
    names = ["a.11.json", "a.99.json", "b.22.json", "c.33.json"]
    assert sorted(restored(tmp_path, *names)) == ["a.99.json", "b.22.json"]


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"<<<<<<< HEAD\n" + b])
def test_a_damaged_archive_is_named_and_not_overwritten(tmp_path, damage):
    write(tmp_path, "a.11.json")
    archive.pack(tmp_path)
    file = tmp_path / archive.NAME
    file.write_bytes(damaged := damage(file.read_bytes()))
    with pytest.raises(InputError, match="Restore it"):
        archive.pack(tmp_path)
    assert file.read_bytes() == damaged
