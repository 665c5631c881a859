"""The engines that work from a traced formula alone, and so serve any method."""
