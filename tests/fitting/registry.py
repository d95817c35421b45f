"""Groups of the registered families, so that no test keeps a list by hand."""

from gpucop._fitting.families import FAMILIES, UPRIGHT

FOR_MANY_COLUMNS = [
    name for name, make in FAMILIES.items() if make(9, 3).exists and make(9, 3).n_parameters
]
FOR_PAIRS = [name for name in UPRIGHT if not FAMILIES[name](9, 3).exists]
