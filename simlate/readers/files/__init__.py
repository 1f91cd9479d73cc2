"""Opening a user's file: its bytes, its format, and limits on its size."""
