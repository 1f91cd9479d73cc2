"""What is said about an estimate: its meaning in words, and its warnings."""
