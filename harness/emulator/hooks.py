"""Redirecting calls between CuPy's Cython modules to Python functions.

Cython modules call each other through function pointers, which they copy from capsules in
`__pyx_capi__` on import. Replacing a capsule's pointer before that redirects every caller.
"""

import ctypes
import re

from harness.emulator import build

_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
struct PyObject;
extern "C" {
PyObject* PyObject_CallFunction(PyObject*, const char*, ...);
PyObject* Py_BuildValue(const char*, ...);
long long PyLong_AsLongLong(PyObject*);
void Py_DecRef(PyObject*);
int Py_IsInitialized();
}
static long long to_integer(PyObject* result, long long on_error) {
  if (!result) return on_error;
  const long long value = PyLong_AsLongLong(result);
  Py_DecRef(result);
  return value;
}
"""

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_set_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
    ("PyCapsule_SetPointer", ctypes.pythonapi)
)


def _trampoline(name, signature):
    """C code with the given signature, which calls the Python object `target_<name>`."""
    result, parameters = re.fullmatch(r"(.*?) ?\((.*)\)", signature).groups()
    kinds = [kind for kind in parameters.split(", ") if not re.search("skip_dispatch|^void$", kind)]
    declared = ", ".join(f"{kind} a{i}" for i, kind in enumerate(kinds))
    layout = "".join("O" if "PyObject" in kind else "L" for kind in kinds)
    passed = "".join(f", a{i}" if c == "O" else f", (long long)a{i}" for i, c in enumerate(layout))
    call = f'PyObject_CallFunction(target_{name}, "({layout})"{passed})'
    result = "PyObject*" if "__pyx_obj" in result else result
    # Arrays are still being freed while the interpreter shuts down.
    if "PyObject" in result:
        body = f'Py_IsInitialized() ? {call} : Py_BuildValue("")'
    else:
        body = f"Py_IsInitialized() ? to_integer({call}, {0 if 'ptr' in result else -1}) : 0"
    return (
        f'extern "C" {{ PyObject* target_{name}; '
        f"{result} call_{name}({declared}) {{ return {body}; }} }}\n"
    )


def redirect(replacements):
    """Take ``{module: {name: function}}``, and redirect both Cython and Python callers."""
    calls = [
        (module, name, function, module.__pyx_capi__[name])
        for module, functions in replacements.items()
        for name, function in functions.items()
    ]
    source = "".join(
        _trampoline(name, _capsule_name(capsule).decode()) for _, name, _, capsule in calls
    )
    library = ctypes.PyDLL(build.shared_library(_PRELUDE + source, "-O1"))
    for module, name, function, capsule in calls:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(function))
        ctypes.py_object.in_dll(library, f"target_{name}").value = function
        _set_capsule_pointer(capsule, ctypes.cast(library[f"call_{name}"], ctypes.c_void_p))
        setattr(module, name, function)
