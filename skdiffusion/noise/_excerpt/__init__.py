"""Which pixels of a sample the automatic values are estimated from."""
