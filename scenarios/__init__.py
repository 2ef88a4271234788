"""Scenario files, runs, reports and the command line."""
