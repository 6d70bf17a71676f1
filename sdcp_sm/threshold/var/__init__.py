"""The threshold vector autoregression: the same engine, with several responses."""
