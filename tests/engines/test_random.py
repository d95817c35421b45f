import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gpucop._core.arrays import to_host
from gpucop._core.streams import Purpose, Stream
from gpucop._engines.portable.uniforms import scramble
from tests.naive import random as naive


@pytest.mark.parametrize("length", [1, 2, 33, 600])
@pytest.mark.parametrize(("replicates", "first"), [(3, 0), (2**31 - 1, 5 * (2**31 - 1) - 2)])
def test_uniforms_match_randomgen(backend, length, replicates, first):
    stream = Stream(0xFEDCBA9876543210, Purpose.BOOTSTRAP_SECOND_SIDE, replicates)
    draws = range(first, first + 5)
    expected = [
        [naive.uniforms(stream.key, 2, *divmod(k, replicates), c, length) for c in range(3)]
        for k in draws
    ]
    assert_array_equal(to_host(backend.engine().uniforms(stream, draws, 3, length)), expected)


def test_philox_gives_the_published_answer():
    # From the known-answer file of Random123, with the digits of pi as counter and key.
    counter = np.array([[0x243F6A88], [0x85A308D3], [0x13198A2E], [0x03707344]], np.uint64)
    words = scramble(tuple(counter), (0xA4093822, 0x299F31D0))
    assert np.ravel(words).tolist() == [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1]


@pytest.mark.parametrize("n", [1, 2, 3, 64, 65, 700, 3000, 2**15 + 1])
def test_permutations_sort_the_uniforms(backend, n):
    stream = Stream(7, Purpose.PERMUTATION, 2)
    expected = [
        [naive.uniforms(7, 3, *divmod(k, 2), column, n).argsort() for column in range(2)]
        for k in range(1, 4)
    ]
    assert_array_equal(to_host(backend.engine().permutations(stream, range(1, 4), 2, n)), expected)
