"""Reliability block diagrams: their structure, and their measures."""
