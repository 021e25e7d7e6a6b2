"""From text to the model as it was written: tokens, a syntax tree, and the interpreter that calls the functions."""
