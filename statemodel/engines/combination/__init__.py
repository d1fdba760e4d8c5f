"""Combining what independent parts do. It serves both block diagrams and state models that fall into parts."""
