"""Cheap stand-ins for the Hessian."""
