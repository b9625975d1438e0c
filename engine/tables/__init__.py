"""Life tables and their files."""
