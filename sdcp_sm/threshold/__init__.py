"""The parametric side: Tsay's and Hansen's tests, and the threshold autoregression."""
