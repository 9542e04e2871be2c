"""What a job needs: running a method, its files and its log."""
