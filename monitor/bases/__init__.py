"""Life tables, improvement scales and yield curves from their files."""
