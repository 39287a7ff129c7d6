"""The rhythm of one trace, or of each series in a table of measurements."""
