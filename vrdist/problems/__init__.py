"""The objective, its constants and its certified optimum."""
