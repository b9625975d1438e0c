"""Life tables, laws of mortality and improvements."""
