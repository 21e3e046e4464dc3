"""The states in which NumPy starts the generators of many paths, computed for all at once.

Making one generator takes longer than drawing a short path. NumPy's SeedSequence hashes the seed
into a pool of four 32-bit words, mixes the path's index into each, and hashes the pool again for
the words that start PCG64. The constants are those of O'Neill's seed_seq_fe.
"""

import numpy as np

from openend.kernels.random.ziggurat import MULTIPLIER

# A hash multiplies each word by a new factor. Each pair has the first factor, and the number by
# which one factor is multiplied to give the next.
_INTO_POOL, _OUT_OF_POOL = (0x43B0D7E5, 0x931E8875), (0x8B51F9DD, 0x58F38DED)
_MIX_POOL, _MIX_INDEX = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)
_HASHES_OF_THE_SEED = 16  # The factors that NumPy has used up before it mixes the index in.


def _hashed(words: np.ndarray, constants: tuple[int, int], uses: range) -> np.ndarray:
    """Hash each column of words. Column i gets the factor that comes after uses[i] others."""
    first, growth = constants
    factors = np.array([first * growth**use % 2**32 for use in [*uses, uses.stop]], np.uint32)
    product = (words ^ factors[:-1]) * factors[1:]
    return product ^ (product >> 16)


def states(seed: int, paths: range) -> np.ndarray:
    """Return for each path PCG64's state and its increment, each as a high and a low word."""
    indices = np.array(paths, np.uint32)[:, None]
    of_index = _hashed(indices, _INTO_POOL, range(_HASHES_OF_THE_SEED, _HASHES_OF_THE_SEED + 4))
    pools = _MIX_POOL * np.random.SeedSequence(seed).pool - _MIX_INDEX * of_index
    pools ^= pools >> 16
    words = _hashed(np.tile(pools, 2), _OUT_OF_POOL, range(8)).astype("<u4").view("<u8")
    rows = []
    for start_high, start_low, stream_high, stream_low in words.tolist():
        increment = (2 * (stream_high << 64 | stream_low) + 1) % 2**128
        state = ((increment + (start_high << 64 | start_low)) * MULTIPLIER + increment) % 2**128
        rows.append((*divmod(state, 2**64), *divmod(increment, 2**64)))
    return np.array(rows, np.uint64).reshape(-1, 4)
