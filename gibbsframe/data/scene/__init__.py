"""The pure pixels of a scene: where they cluster, and how they vary."""
