"""Run any strategy on any market: within its limits, and in one auction or two."""
