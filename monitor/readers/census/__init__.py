"""Rows that each describe a policy, in the admin system's own words."""
