"""Random numbers addressed by (key, path, time), so no blocking or sharding can change them.

The generator is Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), bit for bit the
one in JAX. It is spelled out because JAX's CPU version is a loop that cannot fuse with what
follows, and with `jax.random.normal` the draws cost more than the chart.

Variates are made in float32 and cast, so both precisions walk the same paths.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32

from jaxkpss.core import checks, xla
from jaxkpss.core.arrays import ceil_div, is_traced, pytree
from jaxkpss.core.types import Array, Key

# Raise this when a seed stops giving the same paths: it outdates checkpoints and cached designs.
GENERATOR = 1

# Purposes that must never share paths. Append only: the position is part of the key.
PURPOSES = ("law", "ranks", "evaluation", "tuning", "judging", "sample", "pilot", "observed")

WORD = 32  # bits

Span: TypeAlias = UInt32[Array, "2"]  # the number of the first path, and the one after the last
Count: TypeAlias = int | None  # of times; None for one, without an axis for it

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


def threefry(
    key: Array | tuple[Array, Array], left: Array, right: Array | np.uint32
) -> tuple[Array, Array]:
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
    xp = jnp if is_traced(seed) else np
    if getattr(seed, "dtype", None) == np.uint32 and np.shape(seed) in ((2,), (4,)):
        words = xp.asarray(seed)[-2:]
    elif xp is jnp and seed.shape == () and jnp.issubdtype(seed.dtype, jnp.integer):
        words = jnp.stack([seed >> 16 >> 16, seed]).astype(np.uint32)
    else:
        number = checks.whole("seed", seed, 0, 2**64 - 1, " (or one JAX key)")
        words = np.array(divmod(number, 2**32), np.uint32)
    counter = np.array([PURPOSES.index(purpose)], np.uint32)
    return xp.concatenate(threefry(words, counter, counter))


def uniform(bits: Array) -> Array:
    """In (0, 1], and finest near 0, which makes the tails: a normal reaches 6.66 deviations."""
    return ((bits >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def polynomial(coefficients: list[Any], x: Array) -> Array:
    """By Estrin's scheme. Its chains are short, and a draw's time is that of its longest chain."""
    while len(coefficients) > 1:
        pairs = zip(coefficients[::2], coefficients[1::2], strict=False)
        odd = coefficients[-1:] * (len(coefficients) % 2)
        coefficients, x = [low + high * x for low, high in pairs] + odd, x * x
    return coefficients[0]


def _chi_square(bits: Array) -> Array:
    """−2 log of a uniform, to float32's last digit or two. XLA's logarithm has cases to check."""
    word = jax.lax.bitcast_convert_type(uniform(bits), jnp.int32)
    power = (word - np.float32(math.sqrt(0.5)).view(np.int32)) >> 23
    x = jax.lax.bitcast_convert_type(word - (power << 23), jnp.float32) - 1
    rest = x * x * (1 + x * polynomial(_LOG, x))
    return (power.astype(jnp.float32) * -math.log(4) - 2 * x) + rest


def angle(bits: Array) -> Array:
    """Uniform in (−π/2, π/2)."""
    signed = bits.astype(jnp.int32) >> 8  # after a bitcast, Mosaic GPU would take it as unsigned
    # The sum comes last: XLA would move a constant factor out of the powers, which then overflow.
    return signed.astype(jnp.float32) * (math.pi * 2.0**-24) + math.pi * 2.0**-25


def _sine(bits: Array) -> Array:
    """The sine of a uniform angle. Taylor's series to x^11 is exact in float32."""
    x = angle(bits)
    return x * polynomial([(-1) ** k / math.factorial(2 * k + 1) for k in range(6)], x * x)


class Elementary(NamedTuple):
    """The functions that turn random bits into variates, which a GPU has instructions for."""

    chi_square: Callable[[Array], Array]  # from bits, with two degrees of freedom
    sine: Callable[[Array], Array]  # from bits, of a uniform angle
    sqrt: Callable[[Array], Array]
    expm1: Callable[[Array], Array]
    divide: Callable[[Array, Array], Array]


def box_muller(functions: Elementary, bits: tuple[Array, Array]) -> Array:
    """A standard normal: √χ² · sin θ."""
    return functions.sqrt(functions.chi_square(bits[0])) * functions.sine(bits[1])


def bailey(functions: Elementary, df: Array, bits: tuple[Array, Array]) -> Array:
    """Student's t with unit variance, by Bailey's transform: √((ν − 2)(e^(χ²/ν) − 1)) · sin θ."""
    exponent = functions.divide(functions.chi_square(bits[0]).astype(df.dtype), df)
    radius = functions.sqrt((df - 2) * functions.expm1(exponent))
    return radius * functions.sine(bits[1]).astype(df.dtype)


@pytree
class Draws:
    """A block of paths' random numbers. Arrays are (count, paths), or (paths,) for one time."""

    key: Array | tuple[Array, Array]  # two uint32; each path may have its own
    paths: Array  # the global uint32 number of each path
    first: Array | np.uint32 = np.uint32(0)  # the number of the first time

    functions: ClassVar = Elementary(_chi_square, _sine, jnp.sqrt, jnp.expm1, jnp.divide)
    one_by_one: ClassVar[bool] = False  # whether it cannot draw several times at once

    @classmethod
    def of_block(cls, key: Key, span: Span, width: int) -> "Draws":
        """For so many paths from the span's first on."""
        return cls(key, span[0] + jnp.arange(width, dtype=jnp.uint32))

    def branch(self, label: Array | int) -> "Draws":
        """Draws independent of these."""
        return replace(self, key=threefry(self.key, jnp.uint32(label), jnp.uint32(2**32 - 1)))

    def after(self, steps: Array | int) -> "Draws":
        """The draws from so many times later on."""
        return replace(self, first=self.first + jnp.uint32(steps))

    def _times(self, count: int) -> Array:
        return self.first + jnp.arange(count, dtype=jnp.uint32)[:, None]

    def bits(self, count: Count) -> tuple[Array, Array]:
        if count is None:
            return threefry(self.key, self.paths, self.first)
        low, high = (jnp.reshape(word, (1, -1)) for word in self.key)
        return threefry((low, high), self.paths[None], self._times(count))

    def _variates(self, transform: Callable[[tuple[Array, Array]], Array], count: Count) -> Array:
        """The transform of each time's bits."""
        if count is None:
            return transform(self.bits(None))
        return xla.in_two_halves(lambda first, half: transform(self.after(first).bits(half)), count)

    def normal(self, count: Count, dtype: Any) -> Array:
        """Standard normals."""
        return self._variates(functools.partial(box_muller, self.functions), count).astype(dtype)

    def student(self, count: Count, df: Array) -> Array:
        """Student's t with unit variance."""
        return self._variates(functools.partial(bailey, self.functions, df), count)

    def integers(self, count: Count, size: int) -> Array:
        """Uniform on 0..size − 1."""
        return (self.bits(count)[0] % jnp.uint32(size)).astype(jnp.int32)

    def signs(self, count: int, dtype: Any) -> Array:
        """±1, from one word for 32 times. The times lie within a word, or begin with one."""
        by_word = replace(self, first=self.first // np.uint32(WORD))
        words = xla.fusion_barrier(lambda: by_word.bits(ceil_div(count, WORD))[0])()
        words = jnp.repeat(words, min(count, WORD), axis=0)[:count]
        bit = (words >> self._times(count) % np.uint32(WORD)) & 1
        return (2 * bit.astype(jnp.int32) - 1).astype(dtype)

    def keys(self) -> Array:
        """One JAX key a path."""
        return jax.random.wrap_key_data(jnp.stack(self.bits(None), axis=1), impl="threefry2x32")
