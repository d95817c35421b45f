"""Files as people export them: each fault is named, with its remedy, in every function."""

import io
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpucop
from tests.optional import optional
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import gaussian, said

pd = optional("pandas")
pl = optional("polars")

pytestmark = EXPECTED_WARNINGS
DAYS = pd.bdate_range("2019-12-02", periods=60)


@pytest.fixture
def frame(rng):
    return pd.DataFrame(gaussian(rng, (60, 3)), columns=list("abc"))


def read(library, text, **options):
    return library.read_csv(io.StringIO(text), **options)


def csv(*cells, rest=("0.5", "0.1", "0.3", "0.2", "0.9", "0.8", "0.7")):
    """A file whose column b starts with `rest`, and ends in these cells."""
    return "a,b\n" + "".join(f'{k * k % 7},"{cell}"\n' for k, cell in enumerate([*rest, *cells]))


TEXT = [
    (csv("#DIV/0!"), "'#DIV/0!' in row 7", "na_values=['#DIV/0!']", "null_values=['#DIV/0!']"),
    (csv("-", "-"), "'-' in row 7", "na_values=['-']", "null_values=['-']"),
    (csv("1,5", "2,25", rest=["3"]), "'1,5' in row 1", "decimal=','", "decimal_comma=True"),
    (csv("1,234", "2,25", rest=[]), "'1,234' in row 0", "decimal=','", "decimal_comma=True"),
    (csv("1,234.5"), "'1,234.5' in row 7", "thousands=','", "replace_all(',', '')"),
    (csv("1.5%", "2%", rest=[]), "'1.5%' in row 0", ".str.replace('%', '')", "cast(float)"),
    (csv("$12.50"), "'$12.50' in row 7", ".str.replace('$', '')", "literal=True"),
    (csv("(1.5)"), "'(1.5)' in row 7", "minus sign", "minus sign"),
    (csv("1", "2", rest=["USD"]), "'USD' in row 0", "skiprows=[1]", "skip_rows_after_header=1"),
    ("Prices,2024\n" + csv(), "in row 0", "skiprows= set", "skip_rows= set"),
    (csv("02/01/2020", rest=[]), "'02/01/2020' in row 0", "parse_dates=True", "index="),
    (csv("red", "blue", rest=[]), "'red' in row 0", "Drop the column", "Drop the column"),
    ("a;b\n1.5;2\n2.5;1\n", "'1.5;2' in row 0", "sep=';'", "separator=';'"),
    ("a\tb\n1.5\t2\n2.5\t1\n", "in row 0", r"sep='\t'", r"separator='\t'"),
]


@pytest.mark.parametrize(("text", "cell", "for_pandas", "for_polars"), TEXT)
def test_a_text_cell_is_quoted_with_its_remedy(text, cell, for_pandas, for_polars):
    frames = read(pd, text), read(pd, text).astype(object), read(pl, text)
    for x, remedy in zip(frames, (for_pandas, for_pandas, for_polars), strict=True):
        with pytest.raises(TypeError, match=r"Column '.*' of x holds text") as caught:
            gpucop.phi_square(x)
        assert cell in str(caught.value)
        assert remedy in str(caught.value)


@pytest.mark.parametrize("container", [list, np.array, lambda rows: np.array(rows, object)])
def test_text_in_an_array_is_found_by_column_and_row(container):
    with pytest.raises(TypeError, match=r"Column 1 of x holds text, first 'n/a' in row 2"):
        gpucop.phi_square(container([[1, 2], [2, 1], [3, "n/a"]]))


@each()
def test_every_function_quotes_the_cell(function, frame):
    column = pd.array([*map(str, frame["a"][:59]), "#DIV/0!"], "string")
    with pytest.raises(TypeError, match=r"Column 'a' .* '#DIV/0!' in row 59"):
        function.call(frame.assign(a=column))


def test_a_wrong_separator_is_named():
    with pytest.raises(ValueError, match=r"no columns. Its header 'day;a;b' .* sep=';'"):
        gpucop.phi_square(read(pd, "day;a;b\n1;2;3\n2;3;1\n", index_col=0))
    with pytest.raises(ValueError, match=r"no columns. .* separator=';'"):
        gpucop.pairwise(pl.DataFrame())
    # With decimal commas, pandas takes the last digits for the only column.
    digits = read(pd, "a;b\n1,5;2,25\n2,5;1,75\n0,5;3,5\n")
    with pytest.raises(ValueError, match=r"at least 2 columns.* sep=';'"):
        gpucop.phi_square(digits)
    with pytest.warns(UserWarning, match=r"one column. Its header 'a;b' .* sep=';'"):
        gpucop.pseudo_observations(digits)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("nan_policy", ["raise", "omit"])
def test_an_empty_column_is_named(library, nan_policy):
    x = read(library, "a,b,notes\n1,2,\n2,1,\n3,4,\n4,3,\n")
    with pytest.raises(ValueError, match=r"empty column 'notes' of x.* Drop") as caught:
        gpucop.phi_square(x, nan_policy=nan_policy)
    assert "pass nan_policy" not in str(caught.value)


def test_pairwise_leaves_an_empty_column_out(frame):
    result, text = said(gpucop.pairwise, frame.assign(b=np.nan), nan_policy="omit")
    assert "empty column 'b'" in text
    assert "constant" not in text
    assert np.isnan(result.pvalue[1]).all()
    assert result.adjusted_pvalues[0, 2] == gpucop.pairwise(frame[["a", "c"]]).pvalue[0, 1]


def test_trends_and_ordinary_whole_numbers_draw_no_warning(rng, frame):
    columns = {
        "trend": np.arange(60) + rng.normal(size=60) / 10,
        "steady trend": np.linspace(0, 1, 60),
        "growth": np.arange(60) ** 2,
        "running total": rng.integers(1, 4, 60).cumsum(),
        "sorted counts": np.sort(rng.poisson(20, 60)),
        "ranks": rng.permutation(60),
        "salary": rng.integers(20_000, 80_000, 60),
        "population": np.sort(rng.integers(19_000_000, 21_000_000, 60)),
        "index": rng.normal(size=60),
        "id": rng.integers(5, size=60),
    }
    with warnings.catch_warnings(action="error"):
        values = [gpucop.phi_square(frame.assign(**{k: v})) for k, v in columns.items()]
        # A lone counter is a test for a trend, and sorted ranks are ranks.
        values.append(gpucop.vector_tau(np.arange(60), frame["a"]))
        values.append(gpucop.phi_square(np.column_stack([np.arange(60), columns["ranks"]])))
    assert np.isfinite(values).all()


def test_a_row_of_totals_is_named(frame):
    frame.index = frame.index.astype(str)
    frame.loc["Total"] = frame.sum()
    with pytest.warns(UserWarning, match="last row of x is labelled 'Total'"):
        gpucop.phi_square(frame)


ONE_TABLE = """
    phi_square phi pseudo_observations independence_test weighted_independence_test rank_score_test
    likelihood_ratio_test pairwise fit_t_copula serial_independence_test ljung_box_test
"""


@pytest.mark.parametrize("name", ONE_TABLE.split())
def test_two_data_arguments_get_the_right_call(frame, name):
    for x, y in ((frame["a"], frame["b"]), ([1, 2, 3], [3, 1, 2])):
        with pytest.raises(TypeError, match=r"gpucop\.\w+\(numpy.column_stack\(\[x, y\]\)\)"):
            getattr(gpucop, name)(x, y)


def test_inference_on_two_data_arguments_gets_the_right_call(frame):
    with pytest.raises(TypeError, match=r"1 data argument; got 2. Join .* numpy.column_stack"):
        gpucop.bootstrap(gpucop.phi_square, frame["a"], frame["b"])


@pytest.mark.parametrize("function", [gpucop.phi_square, gpucop.pairwise, gpucop.fit_t_copula])
def test_a_list_of_series_gets_the_right_call(frame, function):
    for own in (frame, pl.from_pandas(frame)):
        with pytest.raises(TypeError, match=r"list of Series.* pandas.concat\(\[x, y\], axis=1\)"):
            function([own["a"], own["b"]])


def test_a_list_of_rows_is_still_a_table(frame):
    assert gpucop.phi_square([row for _, row in frame.iterrows()]) == gpucop.phi_square(frame)
    points = [pd.Series([0.5] * 3), pd.Series([0.1] * 3)]
    assert_allclose(gpucop.copulas.Independence(3).cdf(points), [0.125, 0.001])


def test_labelled_points_are_aligned(frame):
    points = pd.DataFrame([[0.2, 0.5, 0.9], [0.7, 0.3, 0.6]], columns=list("abc"))
    expected = gpucop.empirical_copula(frame.to_numpy(), points.to_numpy())
    assert_array_equal(gpucop.empirical_copula(frame, points[list("cab")]), expected)
    assert gpucop.empirical_copula(frame, points[list("cab")].iloc[1]) == expected[1]


def test_a_labelled_correlation_matrix_is_aligned():
    model = gpucop.copulas.StudentT([[1, 0.8, 0.1], [0.8, 1, 0.3], [0.1, 0.3, 1]], 5)
    x = pd.DataFrame(model.sample(1500, rng=0), columns=list("abc"))
    r = np.sin(np.pi / 2 * x.corr("kendall"))
    moved = r.loc[list("cab"), list("cab")]
    for matrix in (moved, r.loc[list("bca")], pl.from_pandas(moved)):
        fit = gpucop.fit_t_copula(x, correlation=matrix)
        assert_allclose(fit.df, 5.035, atol=0.001)
        assert_allclose(fit.correlation, r)
    assert_allclose(gpucop.copulas.Gaussian(r.loc[list("bca")]).correlation, r)
    with pytest.warns(UserWarning, match=r"labelled \[c, z, b\].* matched by position"):
        gpucop.fit_t_copula(x, correlation=moved.rename(columns={"a": "z"}))


@pytest.mark.parametrize("rows", [99, 4])
def test_a_float32_matrix_is_accepted_also_when_singular(rows):
    x = np.random.default_rng(0).normal(size=(6, rows)).astype(np.float32)
    matrix = np.corrcoef(x, dtype=np.float32)
    for own in (matrix, matrix.astype(float)):
        model = gpucop.copulas.Gaussian(own)
        assert_allclose(model.correlation, matrix, atol=1e-6)
        assert_array_equal(model.correlation, model.correlation.T)
        assert 0 <= model.cdf([0.9] * 6) <= 0.9
