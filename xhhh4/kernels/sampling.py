"""Random numbers from a stream that is one 64-bit word, so that each path can have its own.

The stream is SplitMix64 (Steele, Lea and Flood 2014). Gamma variates follow Marsaglia and Tsang
(2000).
"""

import math

import numpy as np

from xhhh4.kernels.jit import helper, inlined, kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MIX = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MIX = np.uint64(0x94D049BB133111EB)


@inlined
def scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * _FIRST_MIX
    word = (word ^ (word >> np.uint64(27))) * _SECOND_MIX
    return word ^ (word >> np.uint64(31))


@inlined
def _as_uniform(state: np.uint64) -> float:
    return (float(np.int64(scramble(state) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def uniform(stream: np.ndarray) -> float:
    stream[0] += _STEP
    return _as_uniform(stream[0])


@helper
def fill_uniform(stream: np.ndarray, out: np.ndarray) -> None:
    """What so many calls of `uniform` would give, several at a time."""
    state = stream[0]
    for k in range(out.size):
        state += _STEP
        out[k] = _as_uniform(state)
    stream[0] = state


@kernel
def fill_normal(streams: np.ndarray, out: np.ndarray) -> None:
    """Standard normal values in each row, from its own stream (Box and Muller 1958)."""
    for sample in range(out.shape[0]):
        stream = streams[sample : sample + 1]
        for k in range(out.shape[1]):
            radius = math.sqrt(-2 * math.log(uniform(stream)))
            out[sample, k] = radius * math.cos(2 * math.pi * uniform(stream))


@helper
def gamma(stream: np.ndarray, shape: float) -> float:
    boost = 1.0
    if shape < 1:
        boost = math.exp(math.log(uniform(stream)) / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        a, b = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        radius = a * a + b * b
        if radius >= 1:
            continue
        x = a * math.sqrt(-2 * math.log(radius) / radius)
        if c * x <= -1:
            continue
        v = (1 + c * x) * (1 + c * x) * (1 + c * x)
        u = uniform(stream)
        if u < 1 - 0.0331 * x * x * x * x or math.log(u) < x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * boost
