"""The market: its rules, its orders, and how they are cleared and settled."""
