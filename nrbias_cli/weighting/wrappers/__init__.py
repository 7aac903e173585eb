"""Keys such as `except`, each of which changes the input and the output of any step."""
