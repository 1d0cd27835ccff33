"""The figures and the Markdown report of the paper's evaluation."""
