"""What all compiled code shares: the decorators and their cache, random bits, and variates."""
