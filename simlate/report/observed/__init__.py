"""The reports of the commands that read a real experiment."""
