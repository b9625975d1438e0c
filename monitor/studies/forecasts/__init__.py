"""Forecasts of mortality by each method, and what is reported of them."""
