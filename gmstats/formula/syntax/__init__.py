"""The text of a formula: its tokens, the Python code in its terms, and R's operators."""
