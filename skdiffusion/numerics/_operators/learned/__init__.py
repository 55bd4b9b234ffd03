"""The learned reaction-diffusion and its weights."""
