"""From an excerpt to a noise model, by a small network that pools the evidence of blocks."""
