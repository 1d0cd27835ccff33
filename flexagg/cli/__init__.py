"""Thin commands: parse, call the library, print.

Each command imports the library inside its body, so that `flexagg --help` loads none of it.
"""
