"""Strategies: each turns offers and the market's rules into a bid."""
