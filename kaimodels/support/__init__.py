"""What every layer needs: files, argument types, deadlines and progress."""
