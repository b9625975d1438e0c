"""The whole product on a simulated book."""
