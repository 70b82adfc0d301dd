"""The paths of all the training sets of a cross-validation, followed together as one problem in arrays."""
