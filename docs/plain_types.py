"""A Griffe extension that shows the types in docstrings as they are written.

They are prose, such as ``array, shape (..., n, d)``, which Griffe would rewrite as a Python tuple.
"""

import re
from typing import Any

import griffe

# No Python expression ends in this invisible character.
_WORD_JOINER = "\u2060"
_TYPED_LINE = re.compile(r"^[\w*, ]+ : .*|(?<=^Returns\n-------\n).*", re.MULTILINE)


class PlainTypes(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _TYPED_LINE.sub(rf"\g<0>{_WORD_JOINER}", obj.docstring.value)
