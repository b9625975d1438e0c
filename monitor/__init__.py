"""The mortality monitor. Internal: use the mortmon command, its events and its routes."""
