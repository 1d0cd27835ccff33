"""Readers and writers: one module for each format, and the layers that they share."""
