"""What can be planted in a simulated brain, one module for each kind of answer."""
