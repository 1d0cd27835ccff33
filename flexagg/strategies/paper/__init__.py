"""The paper's strategies: start alignment, and the heuristics LP, DP and DTF."""
