"""Builds the data files behind the published tables, from files that their authors made public.

config/public_data.yaml gives each one's recipe and sources.
"""
