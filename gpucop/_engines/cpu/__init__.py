"""The tuned CPU engine: one module or folder for each primitive, and the `toolkit` they share.

Kernels are serial, and release the GIL. Most end in the parameters `first` and `last`: they do the
items in that range, so that `toolkit/workers.py` can spread the items over threads. They allocate
nothing, so their callers pass the output and any scratch space.
"""
