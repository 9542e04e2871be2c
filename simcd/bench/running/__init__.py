"""What a job needs: running a method, its files and log, and the archive of scores."""
