"""The environment in which numba compiles for another processor, and checks every index.

All tests use this one, so that its kernels are compiled only once.
"""

OTHER_BUILD = {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1"}
