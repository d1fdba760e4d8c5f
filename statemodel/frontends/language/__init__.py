"""The syntax of the `.sam` language, and its expressions, in which every format takes values and measures."""
