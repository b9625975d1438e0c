"""Posteriors, detectors, forecasts and capital, read from the book."""
