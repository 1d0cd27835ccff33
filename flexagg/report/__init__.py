"""Figures and tables. They compute nothing."""
