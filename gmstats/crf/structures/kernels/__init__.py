"""The compiled loops of inference in each structure.

A chain has three forms of forward-backward. From the quickest to the most general they are
`_chain_batched`, `_chain_scaled` and `_chain_log`; each leaves to the next what does not suit it.
"""

from gmstats.support.simd.dispatch import use_vector_kernels

use_vector_kernels(__path__)
