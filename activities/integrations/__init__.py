"""Activities that Tripgate knows: the model calls of each framework, and the ready inference activity."""
