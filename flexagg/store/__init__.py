"""The run folder, and the trading state in it."""
