"""The mortmon command."""
