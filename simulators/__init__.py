"""Engines: a compiled model and a schedule in, arrays out. Not a public interface."""
