"""The conditional median as a target, by way of pseudo-observations that a mean can test."""
