"""What experience says about the level of mortality."""
