"""A checkpoint never mixes two experiments, or two studies that start together."""

import errno
import functools
import multiprocessing
import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.study.experiments import draws, run, shifted
from tests.study.test_checkpoints import contents

OLD, NEW = (functools.partial(shifted, a=a) for a in (0, 100))


@pytest.mark.parametrize("more", [{"n_repetitions": 40}, {"grid": {"k": [2, 1]}}])
def test_a_changed_experiment_is_refused_untouched_unless_asked(tmp_path, more):
    options = {"grid": {"k": [1]}, "checkpoint": tmp_path}
    run(OLD, **options)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=r"'u' was 0\.\d+ and is now 100\..* mixed.* verify=False"):
        run(NEW, **options | more)
    assert contents(tmp_path) == before
    mixed = run(NEW, **options | more, verify=False)
    assert (mixed.to_frame()["u"] < 1).sum() in (25, 30)
    assert mixed.n_reused_chunks == 3


def test_a_finished_study_opens_with_a_warning_whatever_has_changed(tmp_path):
    options = {"grid": {}, "checkpoint": tmp_path, "name": "same"}
    expected, before = run(OLD, **options).values("u"), contents(tmp_path)
    for experiment, warning in (
        (NEW, "does not repeat chunk 0.* the stored ones"),
        (lambda size, _: {"other": [1] * size}, "its outputs were .* the stored ones"),
        (lambda *_: 1 / 0, "could not be checked.* ZeroDivisionError"),
    ):
        with pytest.warns(RuntimeWarning, match=warning):
            assert_array_equal(run(experiment, **options).values("u"), expected)
        assert_array_equal(run(experiment, **options, verify=False).values("u"), expected)
    assert contents(tmp_path) == before


def test_cells_that_were_added_by_another_experiment_are_noticed(tmp_path):
    run(OLD, {"k": [1]}, checkpoint=tmp_path)
    for path in tmp_path.rglob("*.npz"):
        os.utime(path, (0, 0))
    run(NEW, {"k": [2]}, checkpoint=tmp_path)
    with pytest.warns(RuntimeWarning, match=r"does not repeat .*\(k=1\)"):
        run(NEW, {"k": [2, 1]}, checkpoint=tmp_path)


def test_an_experiment_that_records_a_clock_can_resume(tmp_path):
    def timed(size, rng):
        return {"seconds": np.full(size, time.perf_counter_ns())}

    run(timed, {}, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="records a clock, pass verify=False"):
        run(timed, {}, checkpoint=tmp_path, n_repetitions=40)
    assert run(timed, {}, checkpoint=tmp_path, n_repetitions=40, verify=False).n_reused_chunks == 3


@pytest.mark.parametrize(
    ("change", "is_rounding"),
    [
        (lambda u: u * (1 + 1e-13), True),
        (lambda u: u.astype(np.float32), True),
        (lambda u: u + 3e-8, True),
        (lambda u: u * 1.01, False),
        (lambda u: u + 0.01, False),
        (lambda u: np.nan_to_num(u, posinf=np.inf), False),
        (lambda u: np.nan_to_num(u, nan=np.nan), False),
    ],
)
def test_only_rounding_is_allowed_for(tmp_path, change, is_rounding):
    def odd_values(size, rng, change=lambda u: u):
        return {"u": change(np.append(rng.random(size - 3), [np.nan, np.inf, 1e9]))}

    options = {"grid": {}, "checkpoint": tmp_path}
    run(odd_values, **options)
    changed = functools.partial(odd_values, change=change)
    if is_rounding:
        assert run(changed, n_repetitions=40, **options).n_reused_chunks == 3
    else:
        with pytest.raises(ValueError, match="does not repeat"):
            run(changed, n_repetitions=40, **options)


def test_the_check_runs_on_the_executor(tmp_path):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    run(OLD, {}, checkpoint=tmp_path)
    with Counting(1) as pool:
        run(OLD, {}, checkpoint=tmp_path, executor=pool)
    assert pool.tasks == 1


def start_together(barrier, folders, seed, outcomes):
    for folder in folders:
        barrier.wait(120)
        try:
            outcomes.put((folder, run(draws, {}, checkpoint=folder, rng=seed).values("u").tolist()))
        except ValueError as error:
            outcomes.put((folder, str(error)))


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [(1, 2), (1, 1), (None, None)])
def test_two_processes_that_start_together(tmp_path, seeds):
    context = multiprocessing.get_context("spawn")
    folders, barrier, queue = (
        [tmp_path / str(k) for k in range(15)],
        context.Barrier(2),
        context.Queue(),
    )
    runs = [
        context.Process(target=start_together, args=(barrier, folders, s, queue)) for s in seeds
    ]
    for process in runs:
        process.start()
    outcomes = [queue.get(timeout=120) for _ in range(30)]
    for process in runs:
        process.join()
    for folder in folders:
        own = [outcome for place, outcome in outcomes if place == folder]
        stored = run(draws, {}, checkpoint=folder, rng=None).values("u").tolist()
        assert own.count(stored) == (2 if seeds[0] == seeds[1] else 1)
        assert all(outcome == stored or "another seed" in outcome for outcome in own)


@pytest.mark.parametrize("has_links", [True, False])
def test_a_rival_that_writes_its_manifest_first_wins(tmp_path, monkeypatch, has_links):
    sync, rivals = os.fsync, [lambda: run(draws, {}, checkpoint=tmp_path, rng=1)]

    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    monkeypatch.setattr(os, "fsync", lambda file: rivals.pop()() if rivals else sync(file))
    with pytest.raises(ValueError, match=r"another seed \(rng=1\)"):
        run(draws, {}, checkpoint=tmp_path, rng=2)
    assert run(draws, {}, checkpoint=tmp_path, rng=1).n_reused_chunks == 3
    assert not list(tmp_path.rglob(".*"))


def test_a_rival_with_another_experiment_is_noticed(tmp_path):
    options = {"grid": {}, "checkpoint": tmp_path, "name": "same"}
    rivals = [lambda: run(OLD, **options)]

    def overtaken(size, rng):
        while rivals:
            rivals.pop()()
        return NEW(size, rng)

    with pytest.warns(RuntimeWarning, match="Another run has just written chunk 0") as caught:
        assert run(overtaken, **options).values("u").min() > 100
    assert len(caught) == 1
    assert run(OLD, **options).values("u").max() < 1


def test_an_unwritable_folder_is_named_and_a_finished_study_still_opens(tmp_path, monkeypatch):
    expected, opened = run(draws, {}, checkpoint=tmp_path).values("u"), Path.open

    # Permissions would not stop root.
    def read_only(path, mode="r", *arguments, **options):
        if "w" in mode:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", read_only)
    assert_array_equal(run(draws, {}, checkpoint=tmp_path).values("u"), expected)
    for folder in (tmp_path / "new", tmp_path):
        with pytest.raises(
            PermissionError, match=r"Could not write .* Permission denied"
        ) as caught:
            run(draws, {}, checkpoint=folder, n_repetitions=40)
        assert f"the checkpoint {folder}:" in str(caught.value)
        assert ".tmp" not in str(caught.value)
