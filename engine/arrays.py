"""Array types, and the one way that loops over them are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, releasing the GIL so that a service keeps answering meanwhile."""
    import numba  # slow to import, and many modules want only the types

    return cast(_Function, numba.njit(cache=True, nogil=True)(function))


def inlined(function: _Function) -> _Function:
    """A kernel's helper whose arguments hold arrays, which cost more to pass than its work."""
    import numba

    return cast(_Function, numba.njit(cache=True, nogil=True, inline="always")(function))
