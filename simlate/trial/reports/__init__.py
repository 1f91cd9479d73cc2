"""The pages, tables and figures of a real trial."""
