"""Users' files in, stored runs in and out."""
