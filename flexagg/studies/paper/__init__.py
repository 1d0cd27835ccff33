"""The paper's evaluation (its section 5), as tables."""
