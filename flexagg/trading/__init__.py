"""The trading engine: the steps `bid`, `dispatch` and `settle` of one delivery day.

Each step takes state that is held in memory, and returns new state. The commands load it, take
one step and store it; a backtest loops over the same steps.
"""
