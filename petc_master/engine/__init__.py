"""Agents and the event loop."""
