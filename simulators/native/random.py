"""Random numbers inside kernels: NumPy's SFC64 generator, and exponentials by the ziggurat.

`split_bits` and `exponential_of` make many at once.
"""

import math

import numpy as np

from simulators.arrays import Bits, Floats
from simulators.native.intrinsics import bits_of, float_of, rarely, stack_array
from simulators.native.jit import inlined

_LAYERS = 256
_TAIL_START = 7.69711747013104972  # Marsaglia and Tsang (2000), for 256 layers
_ONE = np.uint64(1)
_UNIT = 2.0**-53
_MANTISSA = (1 << 52) - 1
_BITS_OF_ONE, _BITS_OF_ROOT_HALF = np.array([1.0, math.sqrt(0.5)]).view(np.int64).tolist()
_SPLIT_MIX = tuple(map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)))
_LOG_2 = math.log(2.0)

new_generator = stack_array("uint64", 4)


def _layer_edges() -> Floats:
    """Right edges of equal-area layers under exp(-x), from the base up; the base holds the tail."""
    area = (_TAIL_START + 1) * math.exp(-_TAIL_START)
    edges = [_TAIL_START + 1, _TAIL_START]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-_EDGES)


@inlined
def copy_generator(source: Bits, target: Bits) -> None:
    target[0], target[1], target[2], target[3] = source[0], source[1], source[2], source[3]


@inlined
def random_bits(state: Bits) -> np.uint64:
    a, b, c, count = state[0], state[1], state[2], state[3]
    result = a + b + count
    state[0] = b ^ (b >> 11)
    state[1] = c + (c << 3)
    state[2] = ((c << 24) | (c >> 40)) + result
    state[3] = count + _ONE
    return result


@inlined
def unit_interval(bits: np.uint64) -> float:
    return float(np.int64(bits >> 11)) * _UNIT


@inlined
def uniform(state: Bits) -> float:
    """In [0, 1)."""
    return unit_interval(random_bits(state))


@inlined
def exponential(state: Bits) -> float:
    shift = 0.0
    while True:
        bits = random_bits(state)
        layer = np.int64(bits) & (_LAYERS - 1)
        x = unit_interval(bits) * _EDGES[layer]
        if not rarely(x >= _EDGES[layer + 1]):
            return shift + x
        if layer == 0:
            shift += _TAIL_START
        else:
            low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
            if low + uniform(state) * (high - low) < math.exp(-x):
                return shift + x


@inlined
def split_bits(seed: np.uint64, number: int) -> int:
    """The output of SplitMix64 with this number. A loop over the numbers vectorises."""
    bits = seed + np.uint64(number) * _SPLIT_MIX[0]
    bits = (bits ^ bits >> 30) * _SPLIT_MIX[1]
    bits = (bits ^ bits >> 27) * _SPLIT_MIX[2]
    return int(np.int64(bits ^ bits >> 31))


@inlined
def exponential_of(bits: int) -> float:
    """By inversion of the 48 highest bits. It has no branch or call, so loops of it vectorise."""
    u = 2.0 - float_of(bits >> 12 & _MANTISSA - 15 | 8 | _BITS_OF_ONE)
    # u is 2 to this power, times a factor within √2 of 1, whose logarithm is 2 artanh(s).
    power = bits_of(u) - _BITS_OF_ROOT_HALF >> 52
    factor = float_of(bits_of(u) - (power << 52))
    s = (factor - 1.0) / (factor + 1.0)
    z = s * s
    w = z * z
    even = 1.0 + w * (1 / 5 + w * (1 / 9 + w * (1 / 13 + w * (1 / 17))))
    odd = 1 / 3 + w * (1 / 7 + w * (1 / 11 + w * (1 / 15 + w * (1 / 19))))
    return -_LOG_2 * float(np.int32(power)) - 2.0 * s * (even + z * odd)
