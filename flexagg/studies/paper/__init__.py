"""These modules repeat the paper's evaluation (its section 5), and return it as tables."""
