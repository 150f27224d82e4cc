"""Bags, CSV and parameter files, read as people save them and written without loss."""
