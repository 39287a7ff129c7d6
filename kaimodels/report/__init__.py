"""Results as summaries, tables, figures, files and pages."""
