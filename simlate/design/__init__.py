"""Who is eligible, how Z is drawn and whom effects average over, simulated or real."""
