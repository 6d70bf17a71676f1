"""What both families of models need: ties, clusters, multipliers and null distributions."""
