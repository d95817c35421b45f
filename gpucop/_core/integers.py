"""Integer arithmetic that several modules need."""


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def position_mask(n: int) -> int:
    """The low bits that can hold any position from 0 to n - 1.

    Sorting integers is several times faster than finding a sorting order. So a key keeps its
    leading bits and takes its position in these, and the sorted keys then spell the order.
    """
    return (1 << (n - 1).bit_length()) - 1
