"""Annuity values and the capital held against them."""
