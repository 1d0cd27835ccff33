"""Figures, tables and pages. They present finished results, and compute none."""
