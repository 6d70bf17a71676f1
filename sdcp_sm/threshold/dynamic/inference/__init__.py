"""The interval of the threshold, and the tests of a dynamic panel."""
