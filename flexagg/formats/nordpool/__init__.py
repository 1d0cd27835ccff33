"""The files that are exchanged with Nord Pool: orders, contracts and trades."""
