"""Projections of death rates."""
