"""Following single agents, by reading the log that the `agents` kernel keeps."""
