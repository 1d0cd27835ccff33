"""Forecasts of the coming days' prices and sessions, made from the days before."""
