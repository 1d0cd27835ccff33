"""The commands that take several steps: each reads, computes and writes, and prints nothing."""
