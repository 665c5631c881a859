"""What exists only so that earlier releases' results and users' files keep their meaning."""
