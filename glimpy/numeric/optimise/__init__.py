"""The line search and the Newton iteration that every solver shares."""
