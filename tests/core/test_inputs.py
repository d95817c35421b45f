import datetime
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from tests.optional import optional
from tests.samples import sample

pd = optional("pandas")
pl = optional("polars")
pa = optional("pyarrow")

ORDER = [2, 0, 3, 1]
LARGE = [2**60 + k for k in ORDER]
FLOATS = [k + 0.5 for k in ORDER]
LEVELS = ["low", "medium", "high", "extreme"]
NAMED = [LEVELS[k] for k in ORDER]
MATRIX = np.array([ORDER, ORDER]).T


def read_only(array):
    array.flags.writeable = False
    return array


SAME_RANKS = {
    "list": lambda: MATRIX.tolist(),
    "list of large integers beside floats": lambda: list(zip(LARGE, FLOATS, strict=True)),
    "list beyond int64": lambda: [[2**80 + k, k] for k in ORDER],
    "int8": lambda: MATRIX.astype(np.int8),
    "float16": lambda: MATRIX.astype(np.float16),
    "long double": lambda: 1 + MATRIX * np.finfo(np.longdouble).eps,
    "large int64": lambda: MATRIX - 2**62,
    "large uint64": lambda: MATRIX.astype(np.uint64) + np.uint64(2**63),
    "big-endian": lambda: MATRIX.astype(">f8"),
    "read-only, Fortran order": lambda: read_only(np.asfortranarray(MATRIX, float)),
    "reversed strides": lambda: MATRIX[::-1].astype(float)[::-1],
    "infinities": lambda: np.array([-np.inf, 0, 1, np.inf])[MATRIX],
    "nothing masked": lambda: np.ma.array(MATRIX),
    "objects": lambda: np.array([LARGE, [Decimal(k) / 3 for k in ORDER]], object).T,
    "pandas": lambda: pd.DataFrame({"id": LARGE, "x": FLOATS}),
    "pandas floats": lambda: pd.DataFrame(MATRIX + 0.5),
    "pandas large integers": lambda: pd.DataFrame({0: LARGE, 1: LARGE}),
    "pandas big-endian": lambda: pd.DataFrame(MATRIX.astype(">f8")),
    "pandas nullable floats": lambda: pd.DataFrame(MATRIX + 0.5, dtype="Float64"),
    "pandas ordered numbers": lambda: pd.DataFrame(
        {k: pd.Categorical(-MATRIX[:, k], [0, -1, -2, -3], True) for k in range(2)}
    ),
    "polars floats": lambda: pl.DataFrame(MATRIX + 0.5),
    "arrow floats": lambda: pa.table({"a": FLOATS, "b": FLOATS}),
    "pandas signed beside unsigned": lambda: pd.DataFrame({0: LARGE, 1: np.uint64(LARGE)}),
    "pandas repeated names": lambda: pd.DataFrame(MATRIX, columns=["a", "a"]),
    "pandas nullable": lambda: pd.DataFrame({"id": LARGE, "x": FLOATS}).convert_dtypes(),
    "pandas arrow": lambda: pa.table({"id": LARGE, "x": FLOATS}).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "pandas objects": lambda: pd.DataFrame({"id": LARGE, "x": FLOATS}, dtype=object),
    "pandas sparse": lambda: pd.DataFrame({"a": pd.arrays.SparseArray(ORDER), "x": FLOATS}),
    "pandas ordered": lambda: pd.DataFrame({"a": pd.Categorical(NAMED, LEVELS, True), "b": LARGE}),
    "polars": lambda: pl.DataFrame({"id": LARGE, "x": FLOATS}),
    "polars enum": lambda: pl.DataFrame({"a": pl.Series(NAMED, dtype=pl.Enum(LEVELS)), "b": LARGE}),
    "polars decimal": lambda: pl.DataFrame({"a": [Decimal(k) for k in LARGE], "b": FLOATS}),
    "arrow": lambda: pa.table({"id": LARGE, "x": FLOATS}),
}
WITH_A_GAP = {
    "nan": lambda b: np.array([[*ORDER, 9], [*FLOATS, np.nan]]).T,
    "none": lambda b: [*zip(ORDER, b, strict=True), (9, None)],
    "masked": lambda b: np.ma.masked_equal(np.array([[*ORDER, 9], [*b, -1]]).T, -1),
    "masked rows": lambda b: list(np.ma.masked_equal(np.array([[*ORDER, 9], [*b, -1]]).T, -1)),
    "nullable": lambda b: pd.DataFrame({0: [*FLOATS, 9], 1: pd.array([*b, None], "Int64")}),
    "nan beside large": lambda b: pd.DataFrame({0: [*b, 9], 1: [*FLOATS, np.nan]}),
    "category": lambda b: pd.DataFrame(
        {0: [*b, 9], 1: pd.Categorical([*NAMED, None], LEVELS, True)}
    ),
    "pandas floats": lambda b: pd.DataFrame({0: [*FLOATS, 9], 1: [*FLOATS, np.nan]}),
    "polars floats": lambda b: pl.DataFrame({"0": [*FLOATS, 9.0], "1": [*FLOATS, None]}),
    "arrow floats": lambda b: pa.table({"0": [*FLOATS, 9.0], "1": [*FLOATS, None]}),
    "polars null": lambda b: pl.DataFrame({"0": [*FLOATS, 9], "1": [*b, None]}),
    "polars nan": lambda b: pl.DataFrame({"0": [*b, 9], "1": [*FLOATS, np.nan]}),
}
DATES = [datetime.date(2020, 1, day) for day in range(1, 5)]
REFUSED = [
    (
        lambda: pd.DataFrame({"day": pd.to_datetime(DATES), "x": ORDER}),
        TypeError,
        "'day' of x holds dates",
    ),
    (lambda: pd.DataFrame({"day": DATES, "x": ORDER}), TypeError, "'day' of x holds datetime.date"),
    (lambda: pl.DataFrame({"day": DATES, "x": ORDER}), TypeError, "'day' of x holds dates"),
    (lambda: pd.DataFrame({"name": NAMED, "x": ORDER}), TypeError, "'name' of x holds text"),
    (lambda: pd.DataFrame({"c": pd.Categorical(NAMED), "x": ORDER}), TypeError, "'c' .* unordered"),
    (
        lambda: pd.DataFrame({"z": MATRIX[:, 0] * 1j, "x": ORDER}),
        TypeError,
        "'z' of x holds complex",
    ),
    (
        lambda: pl.DataFrame({"v": MATRIX.tolist(), "x": ORDER}),
        TypeError,
        r"'v' of x holds \[2, 2\]",
    ),
    (lambda: pl.DataFrame({"a": ORDER}).lazy(), TypeError, "lazy frame"),
    (lambda: MATRIX * 1j, TypeError, "x holds complex numbers"),
    (lambda: MATRIX.astype(str), TypeError, "x holds text"),
    (lambda: MATRIX.astype("M8[D]"), TypeError, "x holds dates"),
    (lambda: {"a": ORDER}, TypeError, "x must be an array, .* got dict"),
    (lambda: None, TypeError, "got NoneType"),
    (lambda: np.array(1.0), ValueError, "got a scalar"),
    (lambda: [[1, 2], [3]], ValueError, "unequal lengths"),
    (lambda: ORDER, ValueError, r"at least 2 columns.*\(4,\)"),
    (lambda: [[1, 2]], ValueError, "at least 2 rows; it has 1"),
    (lambda: np.empty((0, 2)), ValueError, "at least 2 rows; it has 0"),
    (lambda: np.empty((0, 5, 2)), ValueError, "empty batch"),
    (lambda: pd.DataFrame(), ValueError, "no columns"),
    (lambda: pl.DataFrame(), ValueError, "no columns"),
    (lambda: pd.DataFrame(np.empty((0, 2))), ValueError, "at least 2 rows; it has 0"),
    (lambda: pl.DataFrame(np.empty((0, 2))), ValueError, "at least 2 rows; it has 0"),
    (lambda: pd.DataFrame(MATRIX * 1j), TypeError, "Column 0 of x holds complex"),
    (lambda: pd.DataFrame(MATRIX + 0.5, dtype="category"), TypeError, "Column 0 .* unordered"),
]


@pytest.mark.parametrize("kind", SAME_RANKS)
def test_every_container_is_ranked_exactly(kind):
    assert_array_equal(gpucop.pseudo_observations(SAME_RANKS[kind]()), (MATRIX + 1) / 5)
    assert_allclose(gpucop.phi_square(SAME_RANKS[kind]()), 1)


@pytest.mark.parametrize(
    "kind", [pd.Series, pl.Series, pd.Index], ids=["pandas", "Polars", "index"]
)
def test_a_series_is_one_variable(kind):
    series = kind(LARGE)
    assert_array_equal(gpucop.pseudo_observations(series), (np.array(ORDER) + 1) / 5)


@pytest.mark.parametrize("kind", WITH_A_GAP)
def test_missing_values_are_named_or_omitted(kind):
    x = WITH_A_GAP[kind](LARGE)
    with pytest.raises(ValueError, match=r"missing .* column '?1'? of x\..*nan_policy='omit'"):
        gpucop.phi_square(x)
    expected = np.vstack([(MATRIX + 1) / 5, [np.nan, np.nan]])
    assert_array_equal(gpucop.pseudo_observations(x, nan_policy="omit"), expected)


@pytest.mark.parametrize(("make", "error", "message"), REFUSED)
def test_bad_input_names_its_cause(make, error, message):
    x = make()
    with pytest.raises(error, match=message):
        gpucop.phi_square(x)


def test_omitting_on_every_backend(backend, rng):
    x = sample(rng, (30, 3), ties=False)
    expected = backend.call(gpucop.phi_square, np.delete(x, [0, 7], axis=0))
    x[0, 1] = x[7, 2] = np.nan
    assert backend.call(gpucop.phi_square, x, nan_policy="omit") == expected
    assert_allclose(backend.call(gpucop.phi_square, x[None], nan_policy="omit"), [expected], 1e-12)
    with pytest.raises(ValueError, match="at least 2 complete rows; it has 1"):
        backend.call(gpucop.phi_square, x[:2], nan_policy="omit")
    with pytest.raises(ValueError, match="nan_policy must be one of 'raise', 'omit'"):
        backend.call(gpucop.phi_square, x, nan_policy="propagate")


def test_a_constant_column_warns_by_name_at_the_callers_line():
    frame = pd.DataFrame({"moves": np.arange(100) / 3, "flat": 1.5})
    with pytest.warns(UserWarning, match="constant column 'flat' of x") as caught:
        assert gpucop.phi_square(frame) == 0
    assert caught[0].filename == __file__
    frame.loc[99, "flat"] = 2
    assert gpucop.phi_square(frame) > 0


def test_a_constant_column_in_a_batch(backend, rng):
    x = sample(rng, (3, 50, 2), ties=False)
    x[1, :, 0] = 0
    with pytest.warns(UserWarning, match="column 0 of x in 1 of 3 data sets"):
        assert (backend.call(gpucop.phi_square, x) > 0).tolist() == [True, False, True]


def test_transposed_data_warn(rng):
    with pytest.warns(UserWarning, match=r"more columns \(30\) than rows \(3\).*transpose"):
        gpucop.phi_square(rng.random((3, 30)))


@pytest.mark.parametrize("container", [np.asfortranarray, pd.DataFrame])
def test_input_is_never_changed(rng, container):
    x = container(rng.random((40, 3)))
    before = x.copy()

    def destructive(batch):
        batch.sort(axis=-2)
        return batch[..., 0, 0]

    for measure in (gpucop.phi_square, destructive):
        gpucop.bootstrap(measure, x, n_resamples=3)
    gpucop.phi_square(x, estimator="known_margins")
    assert_array_equal(x, before)
