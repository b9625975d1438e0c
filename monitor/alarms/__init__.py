"""When to judge, and what to announce."""
