"""Bytes in, facts and rejects out."""
