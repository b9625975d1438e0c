"""Valuing the book from a small record of it, which can be stored and valued again."""
