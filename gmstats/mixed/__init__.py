"""Networks of continuous and categorical variables."""
