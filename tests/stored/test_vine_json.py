"""A vine that was stored as JSON opens, and has the densities that it had then."""

import json
from pathlib import Path

from numpy.testing import assert_allclose

from gpucop.copulas import Vine


def test_a_stored_vine_of_every_family_has_the_same_densities():
    """The file also holds some points and their log densities, under a key that readers ignore."""
    text = (Path(__file__).parent / "vine_1.json").read_text(encoding="utf-8")
    vine, readings = Vine.from_json(text), json.loads(text)["readings"]
    assert vine.columns == ("a", "é", 2, ("d", 1), "e", "f", "g")
    assert vine.n_trees == 3
    assert_allclose(vine.logpdf(readings["points"]), readings["logpdf"], atol=1e-8)
