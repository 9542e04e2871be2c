"""The count model and its engines. They know arrays only."""
