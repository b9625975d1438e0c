"""The long-running core that both services share."""
