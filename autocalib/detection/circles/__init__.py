"""Round things: balls."""
