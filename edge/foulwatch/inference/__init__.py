"""Model bundles, the features that their networks read, and the back ends that run them."""
