"""Several monitors that share the work and stand in for each other."""
