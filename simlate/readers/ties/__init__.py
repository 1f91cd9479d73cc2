"""Ties from each layout of a network: edge lists, matrices, nominations and graph objects."""
