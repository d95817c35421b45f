"""Checking the arguments of raw kernels against the types that the compiler gave them.

The driver sees only untyped addresses, so this check sits above CuPy. It also turns on the strict
checks of shared memory, which some of CuPy's own kernels would fail harmlessly.
"""

import ctypes
import re

import numpy as np

from harness.emulator.device import KernelFaultError

_DTYPES = {
    "bool": "?",
    "unsigned char": "u1",
    "short": "i2",
    "unsigned short": "u2",
    "int": "i4",
    "unsigned int": "u4",
    "long long": "i8",
    "unsigned long long": "u8",
    "float": "f4",
    "double": "f8",
}


def _parameter_types(device, mangled_name):
    device.native.demangle.restype = ctypes.c_char_p
    declaration = device.native.demangle(mangled_name.encode())
    if not declaration:
        raise KernelFaultError(f'{mangled_name}: an extern "C" kernel hides its parameter types')
    return re.search(r"\(([^()]*)\)$", declaration.decode())[1].split(", ")


def _check(cupy, name, declared_types, arguments):
    if len(arguments) != len(declared_types):
        raise KernelFaultError(f"{name}: {len(arguments)} arguments for {len(declared_types)}")
    for position, (declared, argument) in enumerate(zip(declared_types, arguments, strict=True)):
        is_array = isinstance(argument, cupy.ndarray)
        # CuPy passes a Python int as int64 and a float as double, as NumPy does.
        dtype = argument.dtype if is_array else np.asarray(argument).dtype
        wanted = _DTYPES[re.sub(r" ?(const|\*)", "", declared)]
        if is_array != declared.endswith("*") or dtype != wanted:
            given = f"{'an array' if is_array else 'a scalar'} of {dtype}"
            raise KernelFaultError(
                f"{name}: wrong argument type: {position} is {declared}, not {given}"
            )
        if is_array and not argument.flags.c_contiguous:
            raise KernelFaultError(f"{name}: argument {position} is not C-contiguous")


def check_raw_launches(cupy, device):
    class CheckedModule(cupy.RawModule):
        def get_function(self, name):
            kernel = super().get_function(name)
            declared_types = _parameter_types(device, device.function_name(kernel.kernel.ptr))

            def launch(grid, block, arguments, **options):
                _check(cupy, name, declared_types, arguments)
                device.counts[name] += 1
                device.state.strict = True
                try:
                    kernel(grid, block, arguments, **options)
                finally:
                    device.state.strict = False

            return launch

    cupy.RawModule = CheckedModule
