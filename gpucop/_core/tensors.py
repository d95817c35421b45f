"""Making the arrays of PyTorch and JAX readable by NumPy and CuPy."""

import re
from typing import Any

# NumPy and CuPy lack these types. float32 holds each of their values exactly.
_NARROW_FLOATS = re.compile(r"(torch\.)?(bfloat16|float[468]_\w+)")


def readable(data: Any) -> Any:
    """Return the same values with no gradient, and in a type that NumPy has. Other data pass."""
    # A frame would look an unknown attribute up among its columns.
    if not hasattr(type(data), "__dlpack__"):
        return data
    # PyTorch hands over no tensor that records gradients. Ranks have none.
    if getattr(data, "requires_grad", False) is True:
        data = data.detach()
    dtype = getattr(data, "dtype", None)
    # Naming one of NumPy's own types is slow, and none of its numbers needs widening.
    if getattr(dtype, "isbuiltin", 0) != 1 and _NARROW_FLOATS.fullmatch(str(dtype)):
        return data.astype("float32") if hasattr(data, "astype") else data.float()
    return data
