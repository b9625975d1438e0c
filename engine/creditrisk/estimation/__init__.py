"""Fitting the model to deaths by cause, and checking the fit."""
