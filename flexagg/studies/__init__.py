"""Experiments: they return tables, and draw nothing."""
