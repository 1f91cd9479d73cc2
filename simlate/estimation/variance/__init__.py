"""Standard errors, confidence sets and p-values, and the bandwidth that they use."""
