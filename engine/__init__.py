"""Actuarial mathematics on arrays. Internal: no name here is a public interface."""
