"""The vector primitives that kernels share, and the choice among their builds."""
