"""`glimpy.Model`: a script as an estimator in the manner of scikit-learn, which it does not need."""
