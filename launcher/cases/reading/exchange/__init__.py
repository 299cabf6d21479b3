"""The files of PSS/E and PowerModels, which powerio reads and which are checked against it."""
