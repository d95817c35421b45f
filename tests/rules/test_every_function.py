"""The rules of docs/data.md, for every public function."""

import contextlib
import dataclasses
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpucop
from harness.catalog import FUNCTIONS, RANDOM_FIELDS, assert_same
from tests.optional import optional
from tests.rules.marks import EXPECTED_WARNINGS, each
from tests.samples import allow_few_rows, said, sample

pd = optional("pandas")
pl = optional("polars")

pytestmark = EXPECTED_WARNINGS
NAMES = ["a", "b", "c"]
TAKE_NO_DATA = (
    "config_context copulas get_config laws population_phi_square results set_config study weights "
    "JointDistribution simulate"
)


@pytest.fixture
def x(rng):
    """Whole numbers, with heavy ties in the first column and few in the last."""
    return sample(rng, (40, 3), ties=True)


def frame_of(x):
    return pd.DataFrame(x, columns=NAMES, index=pd.date_range("2008-01-01", periods=len(x)))


def test_the_catalog_is_complete():
    """Two take no batch. They read their data as `change_point_test` and `fit_copula` do."""
    listed = {name.partition(",")[0] for name in FUNCTIONS}
    assert listed | set(TAKE_NO_DATA.split()) == set(gpucop.__all__) - {"change_points", "fit_vine"}


@each()
def test_a_batch_equals_a_loop_on_every_engine(backend, rng, function):
    batch = np.stack([sample(rng, (25, 3), ties) for ties in (False, True)])[:, None]
    found = function.numbers(backend.array(batch))
    with gpucop.config_context(backend="numpy", engine="tuned"):
        assert_same(found, function.numbers(batch))
        for member in range(2):
            # Only the first member of a batch draws the same resamples as it would alone.
            is_redrawn = member and (function.resamples_each_member or "pvalue" in found)
            is_random = "subset_statistics" in found or function.breaks_ties_at_random
            redrawn = RANDOM_FIELDS | ({"statistic"} if is_random else set())
            own = {name: values[member, 0] for name, values in found.items()}
            assert_same(own, function.numbers(batch[member, 0]), redrawn if is_redrawn else ())


CONTAINERS = {
    "int32": lambda x: x.astype(np.int32),
    "int64": lambda x: x.astype(np.int64),
    "float32": lambda x: x.astype(np.float32),
    "negative zeros": lambda x: np.where(x == 0, np.resize([0.0, -0.0], (len(x), 1)), x),
    "big-endian, Fortran order": lambda x: np.asfortranarray(x, ">f8"),
    "read-only": lambda x: np.broadcast_to(x, x.shape),
    "nothing masked": np.ma.array,
    "pandas": frame_of,
    "nullable": lambda x: frame_of(x).astype({"a": "Int64", "b": "Float32", "c": "Int16"}),
    "Arrow": lambda x: frame_of(x).convert_dtypes(dtype_backend="pyarrow"),
    "Polars": lambda x: pl.DataFrame(x, NAMES).cast({"a": pl.Int8}),
}


@each()
def test_every_container_gives_the_same_numbers_and_is_left_as_it_was(function, x):
    expected = function.numbers(x.copy())
    for convert in (np.copy, *CONTAINERS.values()):
        data = convert(x)
        assert_same(function.numbers(data), expected)
        assert_array_equal(np.asarray(data, float), x)


@each(lambda function: function.of_ranks)
def test_identifiers_and_infinities_are_ranked_exactly(function, x):
    frame = frame_of(x).assign(a=2**60 + x[:, 0].astype(np.int64))
    frame["c"] = frame["c"].replace({x[:, 2].min(): -np.inf, x[:, 2].max(): np.inf})
    assert_same(function.numbers(frame), function.numbers(x))


@each(lambda function: not function.of_ranks)
def test_functions_of_values_refuse_infinities(function, x):
    x[3, 0] = np.inf
    with pytest.raises(ValueError, match=r"infinit.*column 'a'|column 'a'.*infinit"):
        function.call(frame_of(x))


WITH_A_FIRST_ROW_MISSING = {
    "returns": lambda x: frame_of(np.vstack([np.zeros(3), x]).cumsum(axis=0)).diff(),
    "nullable": lambda x: frame_of(np.vstack([x[:1] * np.nan, x])).astype("Int64"),
    "Polars": lambda x: pl.DataFrame(np.vstack([np.zeros(3), x]).cumsum(axis=0), NAMES).select(
        pl.all().diff()
    ),
    "masked": lambda x: np.ma.masked_equal(np.vstack([np.full(3, 999), x]), 999),
}


@each()
def test_missing_values_are_named_or_omitted(function, x):
    expected = function.numbers(x)
    for make in WITH_A_FIRST_ROW_MISSING.values():
        with pytest.raises(
            ValueError, match=r"missing values.*columns? ('a'|0).*nan_policy='omit'"
        ):
            function.call(make(x))
        found = function.numbers(make(x), nan_policy="omit")
        if function is FUNCTIONS["pseudo_observations"]:
            assert np.isnan(found["estimate"][0]).all()
            found["estimate"] = found["estimate"][1:]
        assert_same(found, expected)


@each()
def test_bad_input_names_its_cause(function, x):
    frame = frame_of(x)
    for column, cause in ((frame.index, "dates"), ("text", "text"), (1j, "complex")):
        with pytest.raises(TypeError, match=rf"Column 'a' of \w+ holds {cause}"):
            function.call(frame.assign(a=column))
    with pytest.raises(ValueError, match=r"at least \d+ rows?; it has 0"):
        function.call(x[:0])
    with pytest.raises(ValueError, match="nan_policy must be one of 'raise', 'omit'"):
        function.call(x, nan_policy="drop")
    with pytest.raises(TypeError, match="colour"):
        function.call(x, colour="red")


@each()
def test_a_constant_column_warns_by_name_and_is_never_evidence(function, rng):
    frame = frame_of(rng.random((60, 3))).assign(a=1.0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        numbers = function.numbers(frame)
    messages = [str(warning.message) for warning in caught]
    assert any("constant column 'a'" in message for message in messages)
    assert {warning.filename for warning in caught} <= {__file__, assert_same.__code__.co_filename}
    if "subset_statistics" in numbers and function is not FUNCTIONS["serial_independence_test"]:
        assert numbers["adjusted_pvalues"][0] == 1
    elif np.ndim(numbers.get("pvalue")) == 2:
        assert_array_equal(numbers["pvalue"][0, 1:], 1)
    elif function is FUNCTIONS["ljung_box_test"]:
        assert numbers["pvalue"] == 1
    elif np.isnan(next(iter(numbers.values()))).any():
        assert any("NaN" in message for message in messages)


OF_LONE_COLUMNS = ("ljung_box_test", "chatterjee_xi", "conditional_independence_test")
WIDE_CALLS = {
    **{name: FUNCTIONS[name].call for name in ("pseudo_observations", "phi_square", "phi")},
    **{name: FUNCTIONS[name].call for name in ("bootstrap", "jackknife", "rolling")},
    "compare": lambda x: gpucop.compare(gpucop.phi, x, x, n_resamples=19),
    **{
        name: FUNCTIONS[name].call
        for name in FUNCTIONS
        if name.endswith("_test") and name not in OF_LONE_COLUMNS
    },
    "extreme_value_test": gpucop.extreme_value_test,
    **{
        name: lambda x, name=name: getattr(gpucop, name)(x, x)
        for name in FUNCTIONS
        if name.startswith(("vector_", "distance_", "rv_", "canonical_"))
    },
    "asymptotic": lambda x: gpucop.asymptotic(gpucop.vector_tau, x, x),
    "empirical_copula": lambda x: gpucop.empirical_copula(x, x[0]),
    "fit_t_copula": gpucop.fit_t_copula,
    **{name: FUNCTIONS[name].call for name in ("fit_copula", "select_copula", "tail_dependence")},
}


@pytest.mark.parametrize("name", WIDE_CALLS)
def test_transposed_data_warn(rng, name):
    # Some functions go on to refuse so few rows.
    with warnings.catch_warnings(record=True, action="always") as caught:  # noqa: SIM117
        with contextlib.suppress(ValueError):
            WIDE_CALLS[name](rng.random((5, 7)))
    assert any("more columns (7) than rows (5)" in str(warning.message) for warning in caught)


def test_a_batch_of_series_is_not_taken_for_one_wide_series(rng):
    for test in (gpucop.serial_independence_test, gpucop.ljung_box_test):
        with pytest.raises(ValueError, match=r"x\[\.\.\., None\]"):
            test(rng.random((5, 70)), 1)


@each()
@allow_few_rows
def test_results_are_immutable_picklable_and_readable(function, x):
    result = function.call(frame_of(x))
    if not dataclasses.is_dataclass(result):
        assert isinstance(result, np.ndarray | np.float64)
        return
    for own in (result, pickle.loads(pickle.dumps(result))):
        with pytest.raises(dataclasses.FrozenInstanceError):
            own.method = "other"
        assert not any(v.flags.writeable for v in vars(own).values() if isinstance(v, np.ndarray))
        pd.testing.assert_frame_equal(own.to_frame(), result.to_frame())
    assert "[a" in repr(result)
    assert len(repr(result).splitlines()) < 12
    member = function.call(np.stack([x, x[::-1]])).member(0)
    assert member.to_frame().shape == result.to_frame().shape


@each()
def test_threads_and_memory_change_nothing(function, rng):
    batch = sample(rng, (5, 30, 3), ties=True)
    # The Kolmogorov–Smirnov statistic refuses a budget that cannot hold one grid.
    memory = 10**6 if function is FUNCTIONS["independence_test, ks"] else 1
    with gpucop.config_context(threads=3, memory=memory):
        found = function.numbers(batch)
    with gpucop.config_context(threads=1):
        assert_same(found, function.numbers(batch))


@each(lambda function: function not in [FUNCTIONS[name] for name in OF_LONE_COLUMNS])
def test_every_function_names_a_counter(backend, rng, function):
    x = np.column_stack([sample(rng, (60, 3), ties=False)[:, :2], np.arange(60)])
    assert "counts the rows" in said(function.call, backend.array(x))[1]
