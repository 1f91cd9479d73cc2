"""Who is eligible, how the assignment Z is drawn, and the propensities that follow."""
