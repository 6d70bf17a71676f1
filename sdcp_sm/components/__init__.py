"""The built-in kernels, variance estimators and bootstrap schemes, each module a plugin."""
