"""The compiled hot path. Kernels take arrays, return arrays, and hold no policy.

Shapes used throughout, with L sensors and N symbols padded to a multiple of `lanes.WIDTH`:

- a complex sequence is float32 (2, N): the real parts, then the imaginary parts;
- `bank`, (L, 2, 4, N + 2 pad), is each sensor's matched-filter output (see `filtering`);
- `cover`, (L, N), is 1 where the window holds that sensor's symbol, and 0 elsewhere;
- `weight`, (N,), is each combined symbol's Es/N0, and 0 in the padding;
- `points`, (2, M), and `rows` are a constellation (see `gemamc.families.linear.alphabet`).

Kernels do not check bounds. Set NUMBA_BOUNDSCHECK=1, with an empty cache, to make them.
"""
