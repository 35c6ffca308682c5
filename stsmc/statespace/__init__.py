"""Linear Gaussian state space models with the user's own matrices."""
