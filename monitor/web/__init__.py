"""The HTTP interface of both services."""
