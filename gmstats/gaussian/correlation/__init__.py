"""From rows of data to the correlation or covariance matrix that is fitted."""
