"""Array types, with their shapes in jaxtyping's notation.

In the numerical code time is the first axis. The series that run together are on the last one, and
are called paths whether they are simulated or observed.
"""

from typing import TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree, UInt32

Array: TypeAlias = jax.Array | np.ndarray  # JAX's arrays include its tracers
SameArray = TypeVar("SameArray", bound=Array)  # for a function that gives the kind that it takes
Tree: TypeAlias = PyTree
DType: TypeAlias = type | np.dtype | str

Floats: TypeAlias = Float[Array, "..."]  # for a formula that holds element by element
Flags: TypeAlias = Bool[Array, "..."]
Scalar: TypeAlias = Float[Array, ""] | float

PerPath: TypeAlias = Float[Array, " paths"]
PathFlags: TypeAlias = Bool[Array, " paths"]
Series: TypeAlias = Float[Array, "steps paths"]
Scores: TypeAlias = Float[Array, "steps channels paths"]
Times: TypeAlias = Int[Array, " times"]  # counted from 1
Limits: TypeAlias = Float[Array, "limits channels"]
Key: TypeAlias = UInt32[Array, "2"]  # of the random number generator
