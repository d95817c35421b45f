"""Random structures, and damaged lists of edges and damaged files."""

import json

import hypothesis
import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.random_vines import random_vine
from gpucop.copulas import Vine
from tests.naive import vines as naive
from tests.vines.models import FLOOD, shape_of


def examples(count):
    return hypothesis.settings(max_examples=count, deadline=None, derandomize=True, database=None)


@st.composite
def vines(draw, most=7):
    d = draw(st.integers(2, most))
    return random_vine(draw(st.integers(0, 2**32)), d, draw(st.integers(1, d - 1)))


@examples(40)
@hypothesis.given(vines())
def test_any_vine_follows_the_definition_and_survives_json(vine):
    u, again = vine.sample(10, rng=0), Vine.from_json(vine.to_json())
    assert_allclose(vine.logpdf(u), naive.logpdf(vine.edges, u), atol=1e-8)
    assert_allclose(vine.rosenblatt(u), naive.rosenblatt(vine.edges, u, vine.order), atol=1e-9)
    assert_allclose(vine.inverse_rosenblatt(vine.rosenblatt(u)), u, atol=1e-9)
    assert shape_of(again.edges) == shape_of(vine.edges)
    assert_allclose(again.logpdf(u), vine.logpdf(u), atol=1e-9)


def works_or_says_why(make, message):
    """Return the vine and a sample of it, or None if it is refused with one of these words."""
    try:
        vine = make()
    except ValueError as error:
        if any(words in str(error) for words in message):
            return None
        raise
    u = vine.sample(5, rng=0)
    assert np.isfinite(vine.logpdf(u)).all()
    return vine, u


@examples(200)
@hypothesis.given(vines(5), st.data())
def test_a_changed_edge_is_refused_or_gives_another_vine(vine, data):
    edges, variables = [*vine.edges], st.integers(0, vine.dim - 1)
    place = data.draw(st.integers(0, len(edges) - 1))
    count = 2 + len(edges[place].given)
    a, b, *given = data.draw(st.lists(variables, min_size=count, max_size=count))
    edges[place] = (a, b, given, edges[place].pair)
    if found := works_or_says_why(lambda: Vine(edges, range(vine.dim)), ["edges["]):
        assert_allclose(found[0].logpdf(found[1]), naive.logpdf(edges, found[1]), atol=1e-8)


def places_in(value):
    """Yield each container of a JSON value, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places_in(value[key])


SCALARS = st.none() | st.booleans() | st.integers(-2, 8) | st.integers() | st.floats()
SCALARS |= st.sampled_from(["Student", "Frank", "TLL", "", 90, 180, 10**400])
VALUES = st.recursive(SCALARS, lambda s: st.lists(s) | st.dictionaries(st.text(), s), max_leaves=4)


@examples(600)
@hypothesis.given(st.data())
def test_a_changed_value_of_a_file_is_refused_by_its_key_or_gives_a_vine(data):
    content = json.loads(FLOOD.to_json())
    container, key = data.draw(st.sampled_from([*places_in(content)]))
    if data.draw(st.booleans()):
        container[key] = data.draw(VALUES)
    else:
        del container[key]
    works_or_says_why(lambda: Vine.from_json(json.dumps(content)), ["In the vine's JSON"])


@examples(300)
@hypothesis.given(st.integers(0, 600), st.integers(0, 20), st.binary(max_size=4))
def test_damaged_bytes_are_refused_or_give_a_vine(start, length, inserted):
    text = FLOOD.to_json().encode()
    damaged = text[:start] + inserted + text[start + length :]
    works_or_says_why(lambda: Vine.from_json(damaged), ["vine's JSON", "not the JSON of a vine"])
