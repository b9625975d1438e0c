"""What the standing facts add up to."""
