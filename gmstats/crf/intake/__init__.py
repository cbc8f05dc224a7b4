"""From the arguments of ``fit_crf`` to checked cases and restrictions."""
