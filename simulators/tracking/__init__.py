"""Tracking single agents, by reading the log that either kernel of `agents` keeps."""
