import errno
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.optional import optional
from tests.study.experiments import dies_once, draws, fails_at_two, run

assert_frame_equal = optional("pandas.testing").assert_frame_equal

FORMAT_1 = Path(__file__).parent / "format_1"
FORMAT_1_GRID = {"n": [5], "rho": [0.0, 0.25, np.inf], "kind": ["é"]}


def mixed(size, rng, n, rho, kind):
    u = rng.random((size, 2))
    return {"u": u, "low": u[:, 0] < 0.5, "count/n": (n * u[:, 1]).astype(np.int16)}


def contents(folder):
    return {p: (p.read_bytes(), p.stat().st_mtime_ns) for p in folder.rglob("*") if p.is_file()}


class Counted:
    __name__ = "draws"
    calls = 0

    def __call__(self, size, rng, **parameters):
        self.calls += 1
        return draws(size, rng)


def test_a_rerun_resumes_and_extends(tmp_path):
    experiment, folder = Counted(), tmp_path / "new" / "folder"
    first = run(experiment, {"a": [1]}, checkpoint=folder, rng=None)
    again = run(experiment, {"a": [1]}, checkpoint=str(folder), rng=None, n_repetitions=30)
    # Each resume computes one stored chunk again.
    assert (experiment.calls, again.seed) == (3 + 1, first.seed)
    more = run(experiment, {"a": [2, 1]}, checkpoint=folder, rng=first.seed, n_repetitions=31)
    assert experiment.calls == 8 + 2
    assert (first.n_reused_chunks, more.n_reused_chunks, more.n_chunks) == (0, 3, 8)
    assert "3 of 8 chunks reused" in repr(more)
    assert "reused" not in repr(first)
    fresh = run(draws, {"a": [2, 1]}, rng=first.seed, n_repetitions=31)
    assert_frame_equal(more.to_frame(), fresh.to_frame(), check_exact=True)
    assert (
        len(run(experiment, {"a": 2}, checkpoint=folder, rng=None, n_repetitions=3).values("u"))
        == 3
    )
    assert len(list(folder.rglob("*.npz"))) == experiment.calls - 3 == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rng": 8}, r"another seed \(rng=7\). Pass rng=None"),
        ({"chunk_size": 5}, "written with chunk_size=10, and this study has chunk_size=5"),
        ({"name": "other"}, "written with name='draws'"),
    ],
)
def test_the_folder_of_another_study_is_refused_untouched(tmp_path, change, message):
    run(draws, {}, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(draws, {"new": [1]}, checkpoint=tmp_path, **change)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "no study.json"),
        ("{", "damaged study.json"),
        ("[]", "damaged study.json"),
        ('{"format": 1}', "damaged study.json"),
        ('{"format": 2}', "format 2.*Upgrade gpucop"),
    ],
)
def test_a_folder_that_cannot_be_read_is_refused_untouched(tmp_path, manifest, message):
    run(draws, {}, checkpoint=tmp_path)
    (tmp_path / "study.json").unlink()
    if manifest:
        (tmp_path / "study.json").write_text(manifest)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        run(draws, {}, checkpoint=tmp_path)
    assert contents(tmp_path) == before
    with pytest.raises(ValueError, match="is a file"):
        run(draws, {}, checkpoint=next(iter(before)))


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_chunk_is_computed_again(tmp_path, damage):
    expected = run(draws, {"a": 1}, checkpoint=tmp_path).values("u")
    other, path, _ = sorted(tmp_path.rglob("*.npz"))
    whole = path.read_bytes()
    flipped = whole.replace(expected[12].tobytes(), np.float64(0.5).tobytes())
    damaged = {"empty": b"", "cut": whole[:-30], "flipped": flipped, "swapped": other.read_bytes()}
    path.write_bytes(damaged[damage])
    experiment = Counted()
    with pytest.warns(RuntimeWarning, match=r"chunk 1 of the cell \(a=1\), is damaged"):
        assert_array_equal(run(experiment, {"a": 1}, checkpoint=tmp_path).values("u"), expected)
    assert (experiment.calls, path.read_bytes()) == (1 + 1, whole)


def test_a_full_disk_names_the_cell_and_keeps_the_earlier_chunks(tmp_path, monkeypatch):
    room = iter(range(5))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", sync)
        with pytest.raises(OSError, match=r"chunk 1 of the cell \(a=2\).*No space") as caught:
            run(draws, {"a": [1, 2]}, checkpoint=tmp_path)
    assert caught.value.errno == errno.ENOSPC
    assert sorted(path.suffix for path in contents(tmp_path)) == [".json", *4 * [".npz"]]
    experiment = Counted()
    run(experiment, {"a": [1, 2]}, checkpoint=tmp_path)
    assert experiment.calls == 2 + 1


def test_a_failing_experiment_loses_no_chunk(tmp_path):
    with pytest.raises(RuntimeError, match=r"\(k=2\)"):
        run(fails_at_two, {"k": [1, 2]}, checkpoint=tmp_path)
    assert len(list(tmp_path.rglob("*.npz"))) == 3


def test_a_changed_experiment_is_not_mixed_in(tmp_path):
    run(draws, {}, checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="use a new checkpoint"):
        run(lambda n, _: {"v": [0] * n}, {}, checkpoint=tmp_path, name="draws", n_repetitions=40)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_numbers(tmp_path):
    marker, folder = tmp_path / "killed", tmp_path / "kept"
    code = (
        "import functools, sys; from tests.study.experiments import dies_once, run\n"
        "run(functools.partial(dies_once, sys.argv[1]), checkpoint=sys.argv[2])"
    )
    killed = subprocess.run([sys.executable, "-c", code, marker, folder], cwd=FORMAT_1.parents[2])
    before = contents(folder)
    assert killed.returncode != 0
    assert len(before) == 1 + 6
    resumed = run(functools.partial(dies_once, marker), checkpoint=folder, rng=None)
    assert_frame_equal(resumed.to_frame(), run().to_frame(), check_exact=True)
    assert before.items() < contents(folder).items()


def test_format_1_opens_whole_and_its_seeds_still_hold(tmp_path):
    folder = shutil.copytree(FORMAT_1, tmp_path / "copy")
    options = {"grid": FORMAT_1_GRID, "chunk_size": 3, "n_repetitions": 6, "name": "mixed"}
    stored = run(mixed, checkpoint=folder, rng=None, **options)
    assert (stored.seed, stored.n_reused_chunks) == (2010, stored.n_chunks)
    assert_frame_equal(
        stored.to_frame(), run(mixed, rng=2010, **options).to_frame(), check_exact=True
    )


def test_numpy_alone_reads_a_chunk():
    with np.load(sorted(FORMAT_1.rglob("*.npz"))[0], allow_pickle=False) as chunk:
        assert json.loads(chunk["chunk.json"])["outputs"] == ["u", "low", "count/n"]
        assert chunk["0"].shape == (3, 2)
