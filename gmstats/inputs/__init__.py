"""From the caller's tables to checked arrays, with warnings about tables that were misread."""
