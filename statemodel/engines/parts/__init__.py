"""State models that fall into independent parts, which are solved one by one and combined."""
