"""Random numbers addressed by (key, path, time), so no blocking or sharding can change them.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), bit for bit the
one in JAX. It is spelled out because JAX's CPU version is a loop that cannot fuse with what
follows, and with `jax.random.normal` the draws cost more than the chart.

Variates are made in float32 and cast, so both precisions walk the same paths.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks
from jaxkpss.core.arrays import Array, traced
from jaxkpss.core.native import apart, in_own_program

# Raise this when a seed stops giving the same paths: it outdates checkpoints and cached designs.
GENERATOR = 1

# Purposes that must never share paths. Append only: the position is part of the key.
PURPOSES = ("law", "ranks", "evaluation", "tuning", "judging", "sample")

# The minimax polynomial for (2x − x² − 2 log(1 + x)) / x³, where 1 + x lies from √½ to √2.
_LOG = [
    -0.6666666,
    0.50001645,
    -0.40002453,
    0.33246714,
    -0.28403524,
    0.2632039,
    -0.255231,
    0.1526886,
]


def threefry(key: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Two random 32-bit words for each pair of counters, in NumPy or JAX."""
    words = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = left + words[0], right + words[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            left = left + right
            right = ((right << turn) | (right >> (32 - turn))) ^ left
        left = left + words[group % 3]
        right = right + words[(group + 1) % 3] + np.uint32(group)
    return left, right


def root_key(seed: Any, purpose: str = "law") -> Array:
    """Two words from an integer or a JAX key, different for each purpose."""
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    xp = jnp if traced(seed) else np
    if getattr(seed, "dtype", None) == np.uint32 and np.shape(seed) in ((2,), (4,)):
        words = xp.asarray(seed)[-2:]
    elif xp is jnp and seed.shape == () and jnp.issubdtype(seed.dtype, jnp.integer):
        words = jnp.stack([seed >> 16 >> 16, seed]).astype(np.uint32)
    else:
        number = checks.whole("seed", seed, 0, 2**64 - 1, " (or one JAX key)")
        words = np.array(divmod(number, 2**32), np.uint32)
    counter = np.array([PURPOSES.index(purpose)], np.uint32)
    return xp.concatenate(threefry(words, counter, counter))


def _uniform(bits: Array) -> Array:
    """In (0, 1], and finest near 0, which makes the tails: a normal reaches 6.66 deviations."""
    return ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def _polynomial(coefficients: list[Array], x: Array) -> Array:
    """By Estrin's scheme. Its chains are short, and a draw's time is that of its longest chain."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        odd = coefficients[-1:] * (len(coefficients) % 2)
        coefficients, x = [low + high * x for low, high in pairs] + odd, x * x
    return coefficients[0]


def _chi_square(bits: Array) -> Array:
    """−2 log of a uniform, to float32's last digit or two. XLA's logarithm has cases to check."""
    word = jax.lax.bitcast_convert_type(_uniform(bits), jnp.int32)
    power = (word - np.float32(math.sqrt(0.5)).view(np.int32)) >> 23
    x = jax.lax.bitcast_convert_type(word - (power << 23), jnp.float32) - 1
    rest = x * x * (1 + x * _polynomial(_LOG, x))
    return (power.astype(jnp.float32) * -math.log(4) - 2 * x) + rest


def _sine(bits: Array) -> Array:
    """The sine of a uniform angle in (−π/2, π/2). Taylor's series to x^11 is exact in float32."""
    signed = jax.lax.bitcast_convert_type(bits, jnp.int32) >> 8
    # The sum comes last: XLA would move a constant factor out of the powers, which then overflow.
    x = signed.astype(jnp.float32) * (math.pi * 2.0**-24) + math.pi * 2.0**-25
    return x * _polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)], x * x)


class Draws(NamedTuple):
    """The random numbers of a block of paths. Arrays are (steps, paths)."""

    key: Array  # two uint32
    paths: Array  # the global uint32 number of each path
    first: Array = np.uint32(0)  # the number of the first step

    def branch(self, label: int) -> "Draws":
        """Draws independent of these."""
        words = threefry(self.key, jnp.uint32(label), jnp.uint32(2**32 - 1))
        return self._replace(key=jnp.stack(words))

    def bits(self, steps: int) -> tuple[Array, Array]:
        t = self.first + jnp.arange(steps, dtype=jnp.uint32)
        return threefry(self.key, self.paths[None, :], t[:, None])

    def normal(self, steps: int, dtype: Any) -> Array:
        """Standard normals, by Box and Muller's transform."""

        def at(t: Array) -> Array:
            radius, angle = threefry(self.key, self.paths[None], self.first + t[:, None])
            return jnp.sqrt(_chi_square(radius)) * _sine(angle)

        if steps % 2 or not in_own_program():
            return at(jnp.arange(steps, dtype=jnp.uint32)).astype(dtype)
        # A CPU waits on a draw's long chain of operations. As one complex number, two overlap.
        # Fused into the concatenation, they would be five times slower.
        t = jnp.arange(steps // 2, dtype=jnp.uint32)
        both = apart(self.key[0] | 1 > 0, lambda: jax.lax.complex(at(t), at(t + len(t))))
        return jnp.concatenate([both.real, both.imag]).astype(dtype)

    def student(self, steps: int, df: Array) -> Array:
        """Student's t with unit variance, by Bailey's polar transform."""
        radius, angle = self.bits(steps)
        square = jnp.expm1(_chi_square(radius).astype(df.dtype) / df)
        return jnp.sqrt((df - 2) * square) * _sine(angle).astype(df.dtype)

    def integers(self, steps: int, count: int) -> Array:
        """Uniform on 0..count − 1."""
        return (self.bits(steps)[0] % jnp.uint32(count)).astype(jnp.int32)

    def keys(self) -> Array:
        """One JAX key a path."""
        words = jnp.concatenate(self.bits(1)).T
        return jax.random.wrap_key_data(words, impl="threefry2x32")
