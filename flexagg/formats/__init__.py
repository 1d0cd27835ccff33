"""Readers and writers of the files that users and other systems exchange with flexagg."""
