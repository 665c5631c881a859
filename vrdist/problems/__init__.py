"""What is minimised: losses, regularisers and the objective, with its metrics and its optimum."""
