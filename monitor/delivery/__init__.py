"""Getting messages to the people who subscribe to them."""
