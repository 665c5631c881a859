"""The methods, the contract they follow, and running one pack of them."""
