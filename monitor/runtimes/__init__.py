"""The ways to run the core. They move bytes and keep state."""
