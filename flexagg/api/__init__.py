"""One function for each command. Each reads, computes and writes, and prints nothing."""
