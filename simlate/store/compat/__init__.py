"""The fingerprints of earlier releases, by which their stored work is recognised."""
