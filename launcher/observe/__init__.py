"""Looking at a running network through its folders. It only reads."""
