"""Marks for the tests that go through the catalog of functions."""

import pytest

from harness.catalog import FUNCTIONS
from tests.samples import allow_tied_vectors

# The catalog's data are heavily tied, and its windows are short. Other tests show these warnings.
EXPECTED_WARNINGS = [
    allow_tied_vectors,
    pytest.mark.filterwarnings("ignore:Found constant .* windows"),
    pytest.mark.filterwarnings("ignore:The .* fit ends at a limit"),
    pytest.mark.filterwarnings("ignore:A change was found"),
]


def each(condition=lambda function: True):
    names = [name for name, function in FUNCTIONS.items() if condition(function)]
    return pytest.mark.parametrize("function", [FUNCTIONS[name] for name in names], ids=names)
