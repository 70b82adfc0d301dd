"""Multiple imputation: drawing the missing values, and pooling what is found from each completed data set."""
