"""Estimates on one real experiment, which is a batch of one."""
