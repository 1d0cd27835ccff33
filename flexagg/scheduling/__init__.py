"""Decide when each session draws how much. `placing` is the way in; the rest are its kernels."""
