"""The error covariance: independent, clustered or serially correlated."""
