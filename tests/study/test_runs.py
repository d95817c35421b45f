"""Grids, seeds and results, in one process."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gpucop
from tests.study.experiments import draws, fails_at_two, power, run


def test_a_grid_is_crossed_and_a_list_of_grids_is_joined():
    grid = [{"a": np.array([1, 2]), "b": ("x", "y")}, {"a": 1.0, "b": "x"}, {"c": range(1)}, {}]
    crossed = [{"a": a, "b": b} for a in (1, 2) for b in "xy"]
    result = run(draws, grid)
    assert result.cells == (*crossed, {"c": 0}, {})
    assert result.values("u").shape == (25,)
    assert len(result.summary()) == 6
    assert len(result.to_frame()) == 6 * 25


def test_a_cell_depends_on_nothing_but_its_own_parameters_and_the_seed():
    values = run(draws, {"a": [1, 2], "b": ["x"]}).values("u", a=2)
    assert_array_equal(run(draws, {"b": ["y", "x"], "a": [2.0]}).values("u", b="x"), values)
    longer = run(draws, {"a": 2, "b": "x"}, n_repetitions=61, rng=np.random.default_rng(7))
    assert_array_equal(longer.values("u")[:25], values)


def test_chunks_cells_and_seeds_share_no_numbers():
    grid = {"a": [0, 1, "1", True, 0.5, np.inf]}
    u = [run(draws, grid, n_repetitions=500, rng=seed).to_frame()["u"] for seed in (0, 1)]
    assert len(np.unique(u)) == 2 * 6 * 500
    assert stats.kstest(np.ravel(u), "uniform").pvalue > 1e-4


def test_an_unseeded_study_tells_its_seed():
    first, second = run(draws, {}, rng=None), run(draws, {}, rng=None)
    assert first.seed != second.seed
    assert_array_equal(run(draws, {}, rng=first.seed).values("u"), first.values("u"))


def test_every_call_gets_a_whole_chunk_and_may_reuse_its_buffer():
    sizes, buffer = [], np.zeros(10)

    def count(size, rng):
        sizes.append(size)
        buffer[:] = len(sizes)
        gpucop.set_config(memory=1)
        return {"call": buffer}

    assert_array_equal(run(count, {}).values("call"), np.repeat([1, 2, 3], 10)[:25])
    assert sizes == [10, 10, 10]
    assert gpucop.get_config()["memory"] > 1


def test_a_study_gives_the_same_numbers_on_every_backend(backend):
    def experiment(size, rng):
        x = backend.array(gpucop.copulas.Clayton(1).sample(12, size, rng))
        return {"phi": gpucop.phi(x)}

    found = run(experiment, {}, n_repetitions=3, chunk_size=2).values("phi")
    with gpucop.config_context(backend="numpy", engine="portable"):
        assert_allclose(found, run(experiment, {}, n_repetitions=3, chunk_size=2).values("phi"))


def test_the_summary_and_the_frame_hold_the_values():
    result = pickle.loads(pickle.dumps(run()))
    phi = result.values("phi", rho=0.5, n=20)
    assert not phi.flags.writeable
    row = result.summary().query("rho == 0.5 and n == 20 and output == 'phi'").iloc[0]
    assert_allclose(
        row[["mean", "standard_deviation", "monte_carlo_error", "n_defined"]].astype(float),
        [phi.mean(), phi.std(ddof=1), stats.sem(phi), 25],
    )
    frame = result.to_frame()
    assert list(frame) == ["rho", "n", "repetition", "reject", "phi", "first[0]", "first[1]"]
    assert frame["reject"].dtype == bool
    own = frame.query("rho == 0.5 and n == 20")
    assert_array_equal(own["phi"], phi)
    assert_array_equal(own["first[1]"], result.values(name="first", rho=0.5, n=20)[:, 1])
    assert "rho=0.5, n=20  phi" in repr(result)


def test_names_may_collide():
    def clash(size, rng, mean, name):
        return {"mean": np.full(size, mean + 1), "repetition": np.zeros(size)}

    result = run(clash, {"mean": [0.1 + 0.2], "name": ["a", "b"]})
    assert result.values("mean", mean=0.3, name="b")[0] == 1.3
    assert result.summary().loc[0, ["mean", "mean_"]].tolist() == [0.1 + 0.2, 1.3]
    assert list(result.to_frame()) == ["mean", "name", "repetition_", "mean_", "repetition"]


def test_undefined_repetitions_are_counted_and_left_out():
    result = run(lambda size, rng: {"v": np.resize([1, np.nan], size), "w": [np.nan] * size}, {})
    with pytest.warns(RuntimeWarning, match="NaN, and are left out: v in"):
        summary = result.summary()
    assert_array_equal(summary[["mean", "n_defined"]], [[1, 13], [np.nan, 0]])
    assert "(12 NaN)" in repr(result)


def test_the_plot_draws_power_curves(axes):
    result = run(grid={"rho": [0.9, 0, 0.5], "n": [20, 30]})
    assert result.plot(axes) is axes
    assert [curve.get_label() for curve in axes.containers] == ["n=20", "n=30"]
    powers = [[rho, result.values("reject", rho=rho, n=30).mean()] for rho in (0, 0.5, 0.9)]
    assert_allclose(axes.containers[1][0].get_xydata().astype(float), powers)
    axes.clear()
    result.plot(axes, outputs="first", x="n", where={"rho": 0})
    assert [curve.get_label() for curve in axes.containers] == ["first[0]", "first[1]"]
    assert axes.get_xlabel() == "n"


def test_one_bar_counts_the_chunks(capsys):
    with gpucop.config_context(progress=True, memory=1):
        run()
    totals = {part.partition(" ")[0] for part in capsys.readouterr().err.split("/")[1::2]}
    assert totals == {"12"}


def test_a_failure_names_the_cell_and_keeps_its_cause():
    with pytest.raises(RuntimeError, match=r"chunk 0 of the cell \(k=2\): ZeroDivision") as caught:
        run(fails_at_two, {"k": [1, 2]})
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (np.zeros(10), "must return a dict of arrays"),
        ({}, "an empty one"),
        ({"p": 0.5}, r"'p' must have one entry for each of the size=10 repetitions"),
        ({"p": np.zeros(9)}, r"its shape is \(9,\)"),
        ({"p": ["a"] * 10}, "real numbers"),
        ({1: np.zeros(10)}, "must be strings"),
    ],
)
def test_bad_outputs(returned, message):
    with pytest.raises(RuntimeError, match=rf"cell \(k=1\).*{message}"):
        run(lambda size, rng, k: returned, {"k": [1]})


def test_the_chunks_of_a_cell_must_agree():
    with pytest.raises(ValueError, match=r"chunk 1 of the cell \(\) have the names"):
        run(lambda size, rng: {str(rng.random()): np.zeros(size)}, {})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(None), "experiment must be a function"),
        (lambda: run(grid=[1, 2]), "grid must map"),
        (lambda: run(grid=[]), "empty list"),
        (lambda: run(grid={"n": []}), r"grid\['n'\] has no values"),
        (lambda: run(grid={"f": [power]}), "numbers or strings"),
        (lambda: run(grid={"f": [[1, 2]]}), "numbers or strings"),
        (lambda: run(grid={"f": [np.nan]}), "NaN"),
        (lambda: run(grid={"size": [1]}), "cannot set 'size'"),
        (lambda: run(grid=dict.fromkeys("abcd", range(1000))), "over the limit"),
        (lambda: run(n_repetitions=0), "n_repetitions must be"),
        (lambda: run(n_repetitions=10**10), "Lower n_repetitions"),
        (lambda: run(chunk_size=2.5), "chunk_size must be"),
        (lambda: run(rng=-1), "rng must be"),
        (lambda: run(executor=4), "executor must be"),
        (lambda: run(checkpoint=True), "path of a folder"),
        (lambda: run(name=1), "name must be a string"),
        (lambda: run().values("phi", n=20), "2 cells match"),
        (lambda: run().values("phi", n=21), "n takes the values 20, 30"),
        (lambda: run().values("phi", m=20), "The parameters are rho, n"),
        (lambda: run().values("p", n=20, rho=0), "It has 'reject', 'phi'"),
        (lambda: run().plot(x="m"), "x must be one of"),
        (lambda: run().plot(outputs="p"), "outputs must be among"),
        (lambda: run(draws, {}).plot(), "no parameters"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_the_default_name_looks_through_partial():
    assert run(functools.partial(draws, a=1), {}).name == "draws"
