"""Numerics of source imaging: heads, lead fields, inverses and band power."""
