"""Looking at a running network from its folders, and changing it as its operators could."""
