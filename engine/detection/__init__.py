"""Quickest detection of a change in mortality."""
