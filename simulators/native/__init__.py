"""Machine code: made by numba, kept on disk, and called without the interpreter lock."""
