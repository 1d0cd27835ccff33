"""Bidding strategies.

A strategy is a function `(offers, rules, context) -> Bid`. `registry` lists them by name, and
`context` holds what each is given beside the offers and the market's rules.
"""
