"""Loading and launching the kernels of `gpucop.kernels`. Only `devices` loads without CuPy."""
