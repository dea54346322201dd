"""Fields, and the packed integer codes that stand for states."""
