"""Random numbers inside kernels: NumPy's SFC64 generator, and exponentials by the ziggurat."""

import math

import numpy as np

from simulators.arrays import Bits, Floats
from simulators.native.intrinsics import rarely, stack_array
from simulators.native.jit import inlined

_LAYERS = 256
_TAIL_START = 7.69711747013104972  # Marsaglia and Tsang (2000), for 256 layers
_ONE = np.uint64(1)
_UNIT = 2.0**-53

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
