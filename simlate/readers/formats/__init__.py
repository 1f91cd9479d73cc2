"""Readers of particular file formats, such as Pajek's, UCINET's and R's."""
