"""A Griffe extension that shows each parameter's default, and if need be its type, as declared.

Griffe gives all the names on one line of a docstring the type and the default of the first. It also
takes the first of a set of choices for the default.
"""

import re

import griffe

_NAMES_WITHOUT_A_TYPE = re.compile(r"^[*\w]+(?:, [*\w]+)+$", re.MULTILINE)


class FromSignatures(griffe.Extension):
    def on_function(self, *, func: griffe.Function, **_: object) -> None:
        _correct(func.docstring, func.parameters)

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        _correct(cls.docstring, cls.parameters)


def _correct(docstring: griffe.Docstring | None, signature: griffe.Parameters) -> None:
    if docstring is None:
        return
    untyped = ", ".join(_NAMES_WITHOUT_A_TYPE.findall(docstring.value)).split(", ")
    for section in docstring.parsed:
        if section.kind is not griffe.DocstringSectionKind.parameters:
            continue
        for parameter in section.value:
            if parameter.name in signature:
                parameter.value = signature[parameter.name].default
                if parameter.name in untyped:
                    parameter.annotation = signature[parameter.name].annotation
