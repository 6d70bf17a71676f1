"""The dynamic panel threshold model, by first-differenced GMM."""
