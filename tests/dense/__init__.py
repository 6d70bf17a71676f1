"""The default test, rebuilt from docs/methods.md with dense matrices and none of the product.

It covers uncorrelated errors, without controls, weights or a season. `default.fit` is the entry.
"""
