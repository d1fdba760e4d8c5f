"""One module for each format. None knows what kind of result it writes; `view.py` registers them."""
