"""The exchange of vines with pyvinecopulib. test_properties.py fuzzes the reader."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.random_vines import random_vine
from gpucop import copulas
from gpucop.copulas import Vine
from tests.optional import optional
from tests.vines.models import FLOOD, relabelled, shape_of

pv = optional("pyvinecopulib")
SYMMETRIC = [
    copulas.Independence(),
    *(copulas.Gaussian(0.3), copulas.StudentT(-0.2, 4.5), copulas.Frank(2), copulas.Frank(-1)),
]
ROTATING = [
    *(copulas.Clayton(0.4), copulas.Gumbel(1.3), copulas.Joe(1.4), copulas.BB1(0.2, 1.2)),
    *(copulas.BB6(1.2, 1.1), copulas.BB7(1.2, 0.3), copulas.BB8(2, 0.7), copulas.Tawn(0.3, 0.8, 2)),
]
IN_THE_PEER = [
    copulas.Rotated(pair, degrees) for pair in SYMMETRIC + ROTATING for degrees in (0, 90, 180, 270)
]


def vine_of(pairs, d, n_trees, seed=0):
    source = itertools.cycle(pairs)
    return random_vine(seed, d, n_trees, pair=lambda *_: next(source))


@pytest.mark.slow
@pytest.mark.parametrize(("d", "n_trees"), [(11, 10), (28, 2), (53, 1)])
def test_every_family_and_rotation_goes_to_the_peer_and_back(d, n_trees):
    vine = vine_of(IN_THE_PEER, d, n_trees)
    assert len(vine.edges) >= len(IN_THE_PEER)
    peer = pv.Vinecop.from_json(vine.to_json())
    u, back = peer.sample(50, seeds=[1]), Vine.from_json(peer.to_json())
    assert shape_of(back.edges) == shape_of(vine.edges)
    assert_allclose(vine.logpdf(u), peer.logpdf(u), atol=1e-6)
    assert_allclose(back.logpdf(u), vine.logpdf(u), atol=1e-9)
    assert_allclose(vine.rosenblatt(u), peer.rosenblatt(u), atol=1e-7)


@pytest.mark.parametrize("n_trees", [0, 2, 11])
def test_a_vine_that_the_peer_made_is_read(n_trees):
    """Twelve variables have the keys pc10 and tree10, which sort before pc2 and tree2."""
    rng, structure = np.random.default_rng(0), pv.RVineStructure.sample(12, seeds=[2])
    pairs = [
        [
            pv.Bicop(pv.BicopFamily.clayton, 90 * rng.integers(4), rng.uniform(0.1, 0.6, (1, 1)))
            for _ in range(11 - tree)
        ]
        for tree in range(11)
    ]
    peer = pv.Vinecop.from_structure(structure, pair_copulas=pairs)
    peer.truncate(n_trees)
    u = peer.sample(50, seeds=[1])
    assert_allclose(Vine.from_json(peer.to_json()).logpdf(u), peer.logpdf(u), atol=1e-7)


@pytest.mark.parametrize("labels", [("é", "b", "c"), (2, 0, 1), (("a", 1), ("a", 2), 1.5)])
def test_labels_are_kept_and_the_peer_ignores_them(labels):
    text = relabelled(FLOOD, labels).to_json()
    assert Vine.from_json(text).columns == labels
    assert pv.Vinecop.from_json(text).dim == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_bytes_of_a_file_are_read(encoding):
    assert Vine.from_json(FLOOD.to_json().encode(encoding)).columns == FLOOD.columns


@pytest.mark.parametrize(
    "pair", [copulas.StudentT(0.5, 80), copulas.Clayton(40), copulas.Plackett(3)], ids=repr
)
def test_what_the_peer_refuses_is_written_with_a_warning(pair):
    vine = Vine([("a", "b", [], copulas.Frank(2)), ("b", "c", [], pair)])
    with pytest.warns(UserWarning, match=r"pyvinecopulib will refuse .* 1 edge .*\(b, c\)"):
        text = vine.to_json()
    with pytest.raises((RuntimeError, IndexError)):
        pv.Vinecop.from_json(text)
    assert repr(pair) in [repr(edge.pair) for edge in Vine.from_json(text).edges]


def test_a_pair_without_a_family_is_refused():
    mixture = copulas.Mixture([copulas.Frank(2), copulas.Clayton(1)], [0.5, 0.5])
    with pytest.raises(ValueError, match=r"The edge \(0, 1\) .* with pickle"):
        Vine([(0, 1, [], mixture)]).to_json()


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["pair copulas", "tree1", "pc0", "fam"], "TLL", r"\['pc0'\]\['fam'\] must be one of"),
        (["pair copulas", "tree1", "pc0", "rot"], 45, r"\['rot'\] must be 0, 90"),
        (["pair copulas", "tree1", "pc0", "par", "data"], [1.5], r"\['data'\] is no Gaussian"),
        (["pair copulas", "tree1"], {}, r"\['tree1'\] must be an object with the key 'pc0'"),
        (["structure", "order"], [1, 1, 2], r"\['order'\] must be a list that has each"),
        (["structure", "array", "d"], 10**9, r"\['order'\] must be a list of 1,000,000,000"),
        (["structure", "array", "data", 1], [2], r"\['data'\]\[1\]\[0\] must be a place"),
        (["labels", 0], json.loads("[" * 500 + "]" * 500), r"\['labels'\] must list each"),
        (["labels"], ["a", "a", "b"], r"\['labels'\] must list each"),
    ],
)
def test_a_damaged_file_names_the_key(keys, value, message):
    part = content = json.loads(FLOOD.to_json())
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    with pytest.raises(ValueError, match=message):
        Vine.from_json(json.dumps(content))


@pytest.mark.parametrize(
    "text", ["", "vine.json", "[" * 10**5, "9" * 10**5, FLOOD.to_json()[:-9]], ids=len
)
def test_text_that_is_no_json_is_refused(text):
    with pytest.raises(ValueError, match="not the JSON of a vine"):
        Vine.from_json(text)


def test_a_path_is_no_text(tmp_path):
    with pytest.raises(TypeError, match="read_text"):
        Vine.from_json(tmp_path)
